// What trials wait for, what they count as the workload's own doing, and what suggest then says.
import { afterAll, beforeAll, expect, test } from 'vitest';
import { parse } from 'yaml';
import { IMAGE } from '../harness/engines.mjs';
import { needing } from '../harness/needs.mjs';
import { PRIVATE_HOST } from '../harness/private-host.mjs';
import { scratch } from '../harness/scratch.mjs';
import { AUDIT, REQUEST } from '../harness/specs.mjs';
import { userHost } from '../harness/user-host.mjs';
import { PROBE, startWatcher } from '../harness/watcher.mjs';

const SERVE = 'exec httpd -f -p 8080 -h /etc';

let host;
const command = (flags, script) => ['--', 'docker', 'run', '--init', ...flags, IMAGE, 'sh', '-ec', script];
const suggest = (flags, script, ...own) => host.json('suggest', ...own, ...command(flags, script));
const folders = ({ entitlements, error }) =>
  entitlements?.filter((name) => /^security.fs-(?:write|read-only)/.test(name)) ?? error;

/** As a user in the docker group, who can watch nothing. */
async function unwatched(...args) {
  const gid = await host.must(['stat', '-c', '%g', '/run/docker.sock']);
  const { stdout } = await host.run([
    'setpriv',
    '--reuid=1500',
    `--regid=${gid}`,
    '--clear-groups',
    'env',
    'HOME=/tmp/none',
    'entitle',
    'suggest',
    '--json',
    ...args,
  ]);
  return JSON.parse(stdout);
}

needing(PRIVATE_HOST, PROBE)('the trials of suggest', () => {
  beforeAll(async () => {
    host = await userHost();
  });
  afterAll(() => host?.stop());

  test.concurrent('wait for a published port that comes late, name one that never does, and do without a restart that fails anyway', async () => {
    const script = `nc -ll -p 4369 -e true & sleep 4; mkdir /var/late; ${SERVE}`;
    const answer = await suggest(['--expose=4369', '-p', '8080', '-p', '9999'], script, '--timeout=24');
    expect([folders(answer), answer.risks.join()]).toEqual([
      ['security.fs-write=/var'],
      expect.stringMatching(/Nothing listened on 9999\/tcp.*fails when the same container starts a second time/),
    ]);
  });

  test.concurrent.each(['3s', '12s'])(
    'run no health check sooner than it is harmless, with an interval of %s',
    async (interval) => {
      const flags = [
        '--health-cmd=test -e /tmp/ready || touch /tmp/spoilt; test -e /tmp/ready',
        `--health-interval=${interval}`,
      ];
      const script =
        'rm -f /tmp/ready; read -t 2 nothing <>/dev/ptmx || :; test ! -e /tmp/spoilt; touch /tmp/ready; exec tail -f /dev/null';
      expect(folders(await suggest(flags, script))).toEqual(['security.fs-read-only']);
    },
  );

  test.concurrent.each([
    ['watched', (...args) => host.json('suggest', ...args)],
    ['unwatched', unwatched],
  ])('take no mount point for a write, and open one new folder in /root and no more, when %s', async (_, ask) => {
    const flags = ['--tmpfs=/cache', '--tmpfs=/var/cache/app', '--workdir=/job', '-v', '/etc/passwd:/conf/file:ro'];
    expect(folders(await ask(...command(flags, ':')))).toEqual(['security.fs-read-only']);
    const app = { image: IMAGE, command: ['cat', '/inline', '/mounted'], configs: ['inline', 'mounted'] };
    const document = { services: { app }, configs: { inline: { content: 'x' }, mounted: { file: '/etc/passwd' } } };
    expect(
      folders((await ask(`${scratch({ 'compose.yaml': JSON.stringify(document) })}/compose.yaml`)).workloads[0]),
    ).toEqual(['security.fs-read-only']);

    await host.must(['docker', 'build', '-t', 'with-home', '-'], { input: `FROM ${IMAGE}\nRUN mkdir /root` });
    const job = ['--', 'docker', 'run', 'with-home', 'sh', '-c', 'mkdir -p /root/.cache/a && touch /root/.cache/a/b'];
    expect(folders(await ask(...job))).toEqual(['security.fs-write=/root/.cache']);
  });

  test.concurrent("take a trial's own name for no destination", async () => {
    const { destinations } = await suggest([], 'nc -l -p 7000 -e true & sleep 0.3; nc $(hostname) 7000');
    expect(destinations).toEqual([]);
  });

  test.concurrent('keep a write that the service does as well without, and --tightest names its loss', async () => {
    const script = `echo rendered | tee /etc/page || :; ${SERVE}`;
    expect(folders(await suggest(['--expose=8080'], script))).toEqual(['security.fs-write=/etc']);
    const tightest = await suggest(['--expose=8080'], script, '--tightest');
    expect([folders(tightest), tightest.risks[0]]).toEqual([
      ['security.fs-read-only'],
      expect.stringMatching(/^It loses \/etc, although .*\/etc\/page/),
    ]);
  });

  test.concurrent("give a manifest's container its ConfigMaps, Secrets and probes, and the answer is a patch", async () => {
    const script =
      'test "$MODE $KEY $(cat /conf/a/b)" = "live s3 text"; (sleep 2; mkdir -p /var/www; touch /var/www/up) & exec httpd -f -p 8080 -h /var';
    const web = {
      ...{ name: 'prometheus-server-configmap-reload', image: IMAGE, command: ['sh', '-ec', script] },
      envFrom: [{ configMapRef: { name: 'settings' } }],
      env: [{ name: 'KEY', valueFrom: { secretKeyRef: { name: 'keys', key: 'key' } } }],
      volumeMounts: [{ name: 'conf', mountPath: '/conf' }],
      readinessProbe: { httpGet: { path: '/www/up', port: 8080 } },
    };
    const setup = {
      name: 'setup',
      image: IMAGE,
      command: ['sh', '-c', 'test $(id -u) = 7'],
      securityContext: { runAsUser: 7 },
    };
    const volumes = [{ name: 'conf', configMap: { name: 'settings', items: [{ key: 'file', path: 'a/b' }] } }];
    const template = {
      metadata: { annotations: { [REQUEST]: 'resources.pids=50' } },
      spec: { initContainers: [setup], containers: [web], volumes },
    };
    const items = [
      { apiVersion: 'apps/v1', kind: 'Deployment', metadata: { name: 'shop' }, spec: { template } },
      { kind: 'ConfigMap', metadata: { name: 'settings' }, data: { MODE: 'live', file: 'text' } },
      { kind: 'Secret', metadata: { name: 'keys' }, data: { key: btoa('s3') } },
    ];
    const file = `${scratch({ 'shop.yaml': JSON.stringify({ apiVersion: 'v1', kind: 'List', items }) })}/shop.yaml`;
    const { stdout, stderr } = await host.run(['entitle', 'suggest', file]);
    expect(parse(stdout), stderr).toMatchObject({ kind: 'Deployment', metadata: { name: 'shop' } });
    expect(parse(stdout).spec.template, stderr).toEqual({
      metadata: {
        annotations: {
          [REQUEST]: null,
          [`${AUDIT}.setup`]: 'security.fs-exec=/bin/busybox',
          [`${AUDIT}.${web.name}`]: expect.stringMatching(/^network.allow=none\n/),
          [`${REQUEST}.setup`]: expect.stringMatching(
            /^host.devices.none\n.*network.none\nresources.pids=50\n.*security.non-root/s,
          ),
          [`${REQUEST}/${web.name}`]: expect.stringMatching(
            /^host.devices.view\n.*resources.pids=50\n.*security.fs-write=\/var/s,
          ),
        },
      },
      spec: { runtimeClassName: 'entitled-runc' },
    });
  });

  test.concurrent('quote the line of a log that has the error', async () => {
    const { error } = await suggest(
      [],
      'echo starting; echo "FATAL: no such table"; echo cleaning up; echo bye; exit 1',
    );
    expect(error).toMatch(/it exited 1: FATAL: no such table\. /);
  });

  test.concurrent('take one line, and are listed only with --verbose', async () => {
    const said = async (...own) =>
      (await host.run(['entitle', 'suggest', ...own, ...command([], 'chown 5 /tmp')])).stderr;
    expect(await said()).toMatch(
      /\nTrials: \.{2,3}\n.*\n\nIT KEEPS +WHY\nchown +chown was seen to change the owner .*\n\nThese are audited/,
    );
    expect(await said('--verbose')).toContain('  passes  no entitlements\n  passes  the whole set\n');
  });

  test('use the history of a command, a container and a Compose service, and put up what was rare for review', async () => {
    const watcher = await startWatcher(host);
    const app = { image: IMAGE, init: true, expose: ['8080'], command: ['sh', '-ec', SERVE] };
    const file = `${scratch({ 'compose.yaml': JSON.stringify({ name: 'shop', services: { app } }) })}/compose.yaml`;
    await host.docker('compose', '-f', file, 'up', '-d');
    await host.must(command(['-d', '--name=web', '--expose=8080'], SERVE).slice(1));
    for (const name of ['web', 'shop-app-1']) await host.docker('exec', name, 'chroot', '/', 'true');
    const answers = [
      await suggest(['-d', '--name=web', '--expose=8080'], SERVE),
      await host.json('suggest', '--container=web'),
      await host.json('suggest', '--container=shop-app-1'),
      (await host.json('suggest', file)).workloads[0],
    ];
    for (const { entitlements, history, review } of answers) {
      expect([entitlements, history.lacks, review]).toEqual([
        expect.arrayContaining([expect.stringMatching(/^security.keep=.*sys_chroot/)]),
        ['a stop'],
        [expect.stringMatching(/^sys_chroot is rare: chroot was seen/)],
      ]);
    }
    expect((await host.json('suggest', '--container=web', '--no-history')).entitlements.join()).not.toContain(
      'sys_chroot',
    );
    await watcher.stop();
  });
});
