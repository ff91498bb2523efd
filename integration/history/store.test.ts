// One bad container, file or process harms only itself, and histories travel between hosts.
import { afterAll, beforeAll, expect, test } from 'vitest';
import { IMAGE } from '../harness/engines.mjs';
import { needing } from '../harness/needs.mjs';
import { PRIVATE_HOST } from '../harness/private-host.mjs';
import { until } from '../harness/programs.mjs';
import { userHost } from '../harness/user-host.mjs';
import { PROBE, startWatcher } from '../harness/watcher.mjs';

const STORE = '/var/lib/entitled-runc/history';
const RECORD = 'io.entitled-runc.enforced';

let host;
let watcher;
const job = (name, script, ...flags) =>
  host.docker('run', `--name=${name}`, '--network=none', ...flags, IMAGE, 'sh', '-ec', script);
const writesOf = ({ histories, error }) =>
  histories?.[0].entries
    .filter(({ kind }) => kind === 'write')
    .map(({ subject, count }) => `${subject} ${count}`)
    .sort() ?? error;
const asUser = (...words) =>
  host.run(['setpriv', '--reuid=1500', '--regid=1500', '--clear-groups', 'entitle', ...words], {
    env: { HOME: '/srv' },
  });
const fileOf = (name) => host.must(['sh', '-c', `grep -l '"name":"${name}"' ${STORE}/*.json`]);

needing(PRIVATE_HOST, PROBE)('histories', () => {
  beforeAll(async () => {
    host = await userHost();
  });
  afterAll(() => host?.stop());

  test('of four watchers that start at the same moment, three are refused', async () => {
    await host.must([
      'sh',
      '-c',
      'for n in 1 2 3 4; do entitle watch >/run/rival-$n.log 2>&1 & echo $! >/run/rival-$n.pid; done',
    ]);
    const said = () => [1, 2, 3, 4].map((n) => /"watching"|already/.exec(host.read(`/run/rival-${n}.log`))?.[0]);
    await until('each to say something', () => said().every(Boolean));
    expect(said().sort()).toEqual(['"watching"', 'already', 'already', 'already']);
    const pid = host.read(`/run/rival-${said().indexOf('"watching"') + 1}.pid`).trim();
    await host.must(['kill', '-KILL', pid]);
    watcher = await startWatcher(host);
  });

  const DISGUISES = {
    'entitle-server': [],
    'entitle-trial-0123456789': [],
    newer: [`--annotation=${RECORD}={"version":2}`],
    garbled: [`--annotation=${RECORD}={"version":1,"entitlements":[{"name":"resources.pids=x"}],"edits":[]}`],
    nameless: [`--annotation=${RECORD}={"version":1,"entitlements":[{"name":{"toString":1}}],"edits":[{}]}`],
    bundle: ['--annotation=bundle=/nowhere'],
    marked: ['--annotation=io.entitled-runc.original=../../x'],
    sandbox: ['--annotation=io.kubernetes.cri.container-type=sandbox'],
  };

  test('no name or annotation hides a container, or makes a command fail', async () => {
    const names = Object.keys(DISGUISES);
    for (const name of names) await job(name, 'mkdir /var/own; exec sleep 999', '-d', '--init', ...DISGUISES[name]);
    host.write('/srv/new.toml', 'require = ["security.fs-read-only"]');
    for (const name of names) {
      expect(writesOf(await host.json('history', name)), name).toEqual(['/var/own 1']);
      const { denials, error } = await host.json('why', '--container', name, '-e', 'security.fs-read-only');
      expect(denials ?? error, name).toMatchObject([{ tried: 'create /var/own' }]);
    }
    const { stdout, stderr } = await host.run(['entitle', 'ps', '--policy', '/srv/new.toml']);
    expect(
      [stdout.match(/not be able to create \/var\/own|refuse it: the annotation "bundle"/g)?.length, stderr],
      stdout,
    ).toEqual([names.length, '']);
    expect(stdout).toMatch(/ newer .*\n.*its entitlements cannot be read/);
    await host.docker('rm', '-f', ...names);
  });

  test('--json escapes what a terminal would act on, and keeps a name that is not UTF-8 apart', async () => {
    await job('odd', String.raw`mkdir "$(printf '/var/a\302\233\342\200\256')" "$(printf '/srv/\377')"`);
    const text = await host.must(['entitle', 'history', 'odd', '--json']);
    expect([/[^\n -~]/.test(text), writesOf(JSON.parse(text))]).toEqual([false, ['/srv 1', '/var/a\u009b\u202e 1']]);
    expect(text).toContain(String.raw`/srv/\udcff`);
    const { request } = await host.json('why', '--container', 'odd', '-e', 'security.fs-read-only');
    expect(request).toEqual(['security.fs-write=/srv', 'security.fs-write=/var/a%C2%9B%E2%80%AE']);
  });

  test("a later release's file is named and left alone, and every command answers for the others", async () => {
    const file = await fileOf('odd');
    await host.must(['sed', '-i', 's/"version":2/"version":3/', file]);
    for (const words of [['history'], ['ps']])
      expect(await host.must(['entitle', ...words])).toContain(`${file} is damaged`);
    expect(await host.json('why', '--container', 'newer')).toMatchObject({
      exitCode: 0,
      unseen: ['1 damaged history file on this host'],
    });
    expect((await host.json('history', 'odd')).error).toContain(file);
    await host.must(['entitle', 'history', '--all', '--forget']);
    expect(await host.must(['ls', STORE])).toBe('watcher.json');
  });

  test('--forget says that it failed where the file stays, and a watcher that stalled does not forget later', async () => {
    await job('kept', 'mkdir /var/own');
    await host.json('history');
    const file = await fileOf('kept');
    await host.must(['mount', '--bind', file, file]);
    expect(await host.json('history', 'kept', '--forget')).toMatchObject({
      exitCode: 1,
      forgotten: [],
      kept: [{ name: 'kept' }],
    });
    await host.must(['umount', file]);

    const request = JSON.stringify({
      forget: [{ engine: 'docker', name: 'kept', image: 'test:1' }],
      until: Date.now(),
    });
    const ask = `require('net').connect('/run/entitled-runc/watcher.sock').on('data', (reply) => console.log(String(reply))).write(process.argv[1] + '\\n')`;
    expect(await host.must(['node', '-e', ask, request])).toContain('too busy');
    expect(writesOf(await host.json('history', 'kept'))).toEqual(['/var/own 1']);

    await watcher.stop();
    expect(await host.json('history', 'kept', '--forget')).toMatchObject({
      exitCode: 0,
      forgotten: [{ name: 'kept' }],
      kept: [],
    });
    expect((await host.json('history', 'kept')).error).toContain('there is no history');
  });

  test('a user merges the exports of two hosts, and the answer allows what only one replica did', async () => {
    const replicas = { day: 'touch /srv/page', night: 'touch /srv/page; mkdir -p /var/backups/now' };
    for (const [name, script] of Object.entries(replicas)) {
      await host.must(['sh', '-c', `rm -r ${STORE}; hostname ${name}`]);
      watcher = await startWatcher(host);
      await job('web', script, '--rm');
      await host.must(['entitle', 'history', 'web', '--export', `/srv/${name}.json`]);
      await watcher.stop();
    }
    const from = (...names) => names.map((name) => `--history=/srv/${name}.json`);
    const merged = await Promise.all(
      [from('day', 'night'), from('night', 'day', 'night')].map((files) =>
        asUser('history', 'web', '--json', ...files),
      ),
    );
    expect([merged[0].stdout, writesOf(JSON.parse(merged[0].stdout))]).toEqual([
      merged[1].stdout,
      ['/srv 2', '/var/backups 2'],
    ]);

    const verdict = (...names) => asUser('why', '-e', 'security.fs-write=/srv', ...from(...names));
    expect([await verdict('day'), await verdict('day', 'night')]).toMatchObject([
      { exitCode: 0, stderr: '' },
      { exitCode: 1, stdout: expect.stringContaining('create /var/backups') },
    ]);

    const suggest = (name) =>
      host.json('suggest', ...from('day', 'night'), '--', 'docker', 'run', '--rm', `--name=${name}`, IMAGE, 'true');
    expect(await suggest('web')).toMatchObject({
      entitlements: expect.arrayContaining(['security.fs-write=/srv', 'security.fs-write=/var/backups']),
      history: { covers: expect.stringContaining('on 2 hosts'), lacks: [] },
    });
    expect((await suggest('other')).error).toContain('no history that was gathered is of other');

    await host.must(['truncate', '--size=65M', '/srv/day.json']);
    expect((await asUser('history', ...from('day'))).stderr).toContain(
      '/srv/day.json is larger than the limit of 64 MiB',
    );
  });
});
