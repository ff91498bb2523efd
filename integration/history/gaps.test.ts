// What a history records that no list is needed to show, and what it admits that it could not see.
import { afterAll, beforeAll, expect, test } from 'vitest';
import { IMAGE } from '../harness/engines.mjs';
import { needing } from '../harness/needs.mjs';
import { PRIVATE_HOST } from '../harness/private-host.mjs';
import { ENTITLE, until } from '../harness/programs.mjs';
import { REQUEST } from '../harness/specs.mjs';
import { userHost } from '../harness/user-host.mjs';
import { PROBE, startWatcher } from '../harness/watcher.mjs';
import { AT_FDCWD } from './file-steps.mjs';
import { CALLS_IMAGE, callsArchive } from './image.mjs';
import { Program, words } from './program.mjs';

let host;
let watcher;
const sh = (script, image = IMAGE) => [image, 'sh', '-ec', script];
const historyOf = async (name) => (await host.json('history', name)).histories?.[0];
const entriesOf = ({ entries }, kind) => entries.filter((one) => one.kind === kind);
const subjectsOf = (history, kind) => [...new Set(entriesOf(history, kind).map(({ subject }) => subject))].sort();

async function runCalls(name, work, ...flags) {
  const program = new Program();
  work(program);
  const usual = ['-i', `--name=${name}`, '--security-opt=seccomp=unconfined'];
  return host.must(['docker', 'run', ...usual, ...flags, CALLS_IMAGE], { input: program.encode() });
}

/** The watcher sees all that `work` does only afterwards, and at once. */
async function whileStopped(work) {
  await watcher.signal('STOP');
  await work().finally(() => watcher.signal('CONT'));
}

async function followed(name, ...flags) {
  await host.docker('run', '-d', '--init', `--name=${name}`, ...flags, ...sh('sleep 999', CALLS_IMAGE));
  await until('its history', () => historyOf(name));
}

needing(PRIVATE_HOST, PROBE)('a history', () => {
  beforeAll(async () => {
    host = await userHost();
    await host.docker('load', '-i', await callsArchive(host));
    watcher = await startWatcher(host);
  });
  afterAll(() => host?.stop());

  test('has each script and program with its parent, its user, and whether it came from an exec', async () => {
    await host.docker(
      'run',
      '-d',
      '--init',
      '--name=origins',
      ...sh('cd /srv/current; ./script; sleep 999', CALLS_IMAGE),
    );
    await host.docker('exec', '--user=5', 'origins', 'sh', '-c', 'cp /bin/tiny /srv/dropped; /srv/dropped; :');
    const programs = entriesOf(await historyOf('origins'), 'program');
    expect(programs).toEqual(
      expect.arrayContaining(
        [
          { subject: '/srv/app/public/script', isScript: true, parent: 'sh', uid: 0, isFromExec: false },
          { subject: '/bin/tiny', program: 'script', isFromExec: false },
          { subject: '/srv/dropped', isNew: true, parent: 'sh', uid: 5, isFromExec: true },
        ].map((one) => expect.objectContaining(one)),
      ),
    );
    expect(await host.must(['entitle', 'history', 'origins'])).toMatch(
      /\/srv\/dropped +dropped \(uid 5, by sh, in an exec\)/,
    );
  });

  test("has each library from a writable place or from memory, and the folder of the image's own", async () => {
    await runCalls('loader', (program) => {
      const created = (path) => program.call('openat', AT_FDCWD, path, 0o102, 0o755);
      const own = program.call('openat', AT_FDCWD, '/opt/tool/program', 0);
      for (const file of [
        created('/tmp/one.so'),
        created('/srv/two.so'),
        program.call('memfd_create', 'three', 0),
        own,
      ])
        program.call('mmap', 0, 4096, 5, 2, file, 0);
    });
    const history = await historyOf('loader');
    expect([subjectsOf(history, 'library'), history.lacks]).toEqual([
      ['(memory)', '/opt/tool', '/srv/two.so', '/tmp/one.so'],
      [],
    ]);
    expect(entriesOf(history, 'library')[0]).toMatchObject({ isWritable: true, uid: 0, isFromExec: false });
  });

  test('follows the links of a container that has ended and been removed before the watcher could look', async () => {
    await followed('gone');
    await whileStopped(async () => {
      await host.docker(
        'exec',
        'gone',
        'sh',
        '-ec',
        'mkdir /etc/chain/a; ln -s /opt/tool /tmp/way; mkdir /tmp/way/b; rm /tmp/way',
      );
      await host.docker('rm', '-f', 'gone');
    });
    const history = await historyOf('gone');
    expect([subjectsOf(history, 'write'), history.lacks]).toEqual([['/opt/tool', '/srv/app/public'], []]);
  });

  test("admits a path through a volume's link that was removed before the watcher could look", async () => {
    await host.must(['sh', '-c', 'mkdir /srv/volume; ln -s /opt/tool /srv/volume/way']);
    await followed('unlinked', '-v', '/srv/volume:/data');
    await whileStopped(() => host.docker('exec', 'unlinked', 'sh', '-ec', 'mkdir /data/way/a; rm /data/way'));
    expect((await historyOf('unlinked')).lacks).toContainEqual(expect.stringContaining('where 1 path led'));
  });

  const sendFromOwnPort = (program) => {
    const socket = program.call('socket', 2, 2, 0);
    const address = Buffer.concat([Buffer.of(2, 0, 20, 0, 127, 0, 0, 1)], 16);
    program.call('bind', socket, address, 16);
    program.call('sendto', socket, 'x', 1, 0, address, 16);
  };
  const goTooDeep = (program) => {
    for (let level = 0; level < 17; level++) {
      program.call('mkdirat', AT_FDCWD, 'n'.repeat(255), 0o755);
      program.call('chdir', 'n'.repeat(255));
    }
  };

  test.each([
    ['through io_uring', (program) => program.call('io_uring_setup', 1, words(...Array(15).fill(0)))],
    ['from a port that it had chosen', sendFromOwnPort],
    ['the path was too long', goTooDeep],
    ['where 1 path led', (program) => program.call('mkdirat', AT_FDCWD, '/proc/self/root/srv/new', 0o755)],
  ])('admits what it did "%s", in every answer', async (gap, work) => {
    const name = gap.replaceAll(' ', '-');
    await runCalls(name, work);
    host.write('/srv/new.toml', 'require = ["network.user"]');
    const answers = [
      (await historyOf(name)).lacks,
      (await host.json('why', '--container', name, '-e', 'network.user')).unseen,
      (await host.json('ps', '--policy', '/srv/new.toml')).containers.find((one) => one.name === name).underPolicy
        .unseen,
    ];
    expect(answers).toEqual(Array(3).fill(expect.arrayContaining([expect.stringContaining(gap)])));
    await host.docker('rm', name);
  });

  test.runIf(process.arch === 'x64')('admits that it lacks the calls of a 32-bit program', async () => {
    const source = 'void _start(void) { __asm__("int $0x80" :: "a"(1), "b"(0)); }';
    await host.must(['gcc', '-m32', '-nostdlib', '-static', '-xc', '-o', '/srv/old', '-'], { input: source });
    await host.docker('run', '--name=old', '-v', '/srv/old:/old', IMAGE, '/old');
    expect((await historyOf('old')).lacks).toEqual(['the system calls of a 32-bit program']);
  });

  test("a container whose files never answer has a gap, and holds up no other's history", async () => {
    await host.must(['mkdir', '-p', '/srv/slow/a/b']);
    await Promise.all([followed('slow', '-v', '/srv/slow:/data'), followed('brisk')]);
    // Nobody reads this FUSE connection until the process that holds it ends.
    const hang =
      'exec 3<>/dev/fuse; mount -i -t fuse -o fd=3,rootmode=40000,user_id=0,group_id=0 hung /srv/slow/a; echo $$ >/srv/holder; exec sleep 200';
    await whileStopped(async () => {
      await host.docker('exec', 'slow', 'mkdir', '/data/a/b/c');
      await host.daemon(['sh', '-ec', hang], ['test', '-s', '/srv/holder']);
    });
    await host.docker('run', '--rm', '--name=meanwhile', IMAGE, 'mkdir', '/var/own');
    await host.docker('exec', 'brisk', 'mkdir', '/etc/chain/a');
    const [slow, meanwhile, brisk] = [await historyOf('slow'), await historyOf('meanwhile'), await historyOf('brisk')];
    await host.must(['kill', host.read('/srv/holder').trim()]);
    expect(slow.lacks).toContainEqual(expect.stringContaining('where 1 path led'));
    expect([subjectsOf(meanwhile, 'write'), meanwhile.lacks, subjectsOf(brisk, 'write')]).toEqual([
      ['/var/own'],
      [],
      ['/srv/app/public'],
    ]);
  });

  test('short containers are all recorded beside others that run hundreds of distinct programs', async () => {
    const build =
      'for n in $(seq 256); do cp /bin/tiny /srv/$n; /srv/$n; rm /srv/$n; done; for n in $(seq 256); do cp /bin/tiny /srv/$n; /srv/$n; done';
    const busy = [1, 2].map((n) => host.docker('run', '--rm', `--name=busy-${n}`, ...sh(build, CALLS_IMAGE)));
    const names = [1, 2, 3, 4, 5, 6].map((n) => `short-${n}`);
    for (const name of names)
      await host.docker('run', '--rm', '--network=none', `--name=${name}`, IMAGE, 'mkdir', '/var/own');
    await Promise.all(busy);
    const { histories } = await host.json('history');
    const seen = names.map((name) => histories.find(({ workload }) => workload.name === name));
    expect(seen.map((one) => one && [subjectsOf(one, 'write'), one.lacks])).toEqual(Array(6).fill([['/var/own'], []]));
  });

  test('a rename between two folders goes on working under the answer, and why explains EXDEV under another', async () => {
    const publish = (program) =>
      program.call('renameat', AT_FDCWD, '/srv/app/stage/file', AT_FDCWD, '/srv/current/page');
    const under = (request) => ['--runtime=entitled-runc', `--annotation=${REQUEST}=${request}`];
    await runCalls('publisher', publish, '--rm');
    // The trials run no such step, so only the history knows of it.
    const { entitlements } = await host.json(
      'suggest',
      '--',
      'docker',
      'run',
      '--rm',
      '--name=publisher',
      CALLS_IMAGE,
      'true',
    );
    expect([entitlements, await runCalls('kept', publish, ...under(entitlements))]).toEqual([
      expect.arrayContaining(['security.fs-write=/srv/app']),
      '0 0',
    ]);
    expect(
      await runCalls('apart', publish, ...under('security.fs-write=/srv/app/stage,security.fs-write=/srv/app/public')),
    ).toBe('0 -18');
    expect(await host.json('why', '--container', 'apart')).toMatchObject({
      denials: [
        { tried: 'rename /srv/app/stage/file to /srv/app/public/page', remedy: expect.stringContaining('EXDEV') },
      ],
      request: ['security.fs-write=/srv/app'],
    });
  });

  test("why -e knows that a container on the host's network would lose it", async () => {
    const verdicts = [];
    for (const network of ['host', 'bridge']) {
      await runCalls(`on-${network}`, (program) => program.call('socket', 2, 1, 0), '--rm', `--network=${network}`);
      verdicts.push((await host.json('why', '--container', `on-${network}`, '-e', 'network.server')).denials);
    }
    expect(verdicts).toMatchObject([[{ tried: expect.stringContaining("on the host's network") }], []]);
  });

  test('on a kernel with no hook for capabilities it has the rest, and it and doctor say so', async () => {
    await watcher.stop();
    watcher = await startWatcher(host, ENTITLE, '--hook=none');
    await host.docker('run', '--name=hookless', ...sh('chown 5 /srv'));
    const history = await historyOf('hookless');
    expect([subjectsOf(history, 'write'), subjectsOf(history, 'capability'), history.lacks]).toEqual([
      ['/srv'],
      [],
      ['which capabilities it used, as this kernel has no hook for that'],
    ]);
    const finding = (await host.json('doctor')).findings.find(({ area }) => area === 'watcher');
    expect([finding.status, JSON.stringify(finding)]).toEqual([
      'warning',
      expect.stringContaining('no hook for capabilities'),
    ]);
  });
});
