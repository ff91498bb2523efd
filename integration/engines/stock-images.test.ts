import { readFileSync } from 'node:fs';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { IMAGE, preparePodman, startDocker } from '../harness/engines.mjs';
import { needing } from '../harness/needs.mjs';
import { PRIVATE_HOST, privateHost } from '../harness/private-host.mjs';
import { ENTITLE, PROJECT, until } from '../harness/programs.mjs';
import { REQUEST } from '../harness/specs.mjs';
import { doneBy, imageOf, lendStock, STOCK, wholeJob } from '../images/stock.mjs';

const EXAMPLES = `${PROJECT}/examples/workloads`;
let host;
const running = (engine, request, ...rest) => [
  ...(engine === 'docker' ? ['docker', 'run'] : ['podman', 'run', '--cgroup-parent', host.cgroup]),
  ...['--runtime=entitled-runc', '--annotation', `${REQUEST}=${request}`, ...rest],
];

needing(
  PRIVATE_HOST,
  'services',
  'flock',
)('stock images, started as they say', () => {
  beforeAll(async () => {
    host = await privateHost();
    await lendStock(host, 'docker', 'podman');
    const sets = readFileSync(`${EXAMPLES}/workloads.toml`, 'utf8');
    host.write('/etc/entitled-runc/policy.toml', `require = ["host.mounts.safe"]\n${sets}`);
    await startDocker(host, () => host.must([ENTITLE, 'install', 'docker']));
    await preparePodman(host, () => host.must([ENTITLE, 'install', 'podman']));
  }, 900_000);
  afterAll(() => host?.stop());

  describe.each(['docker', 'podman'])('under %s', (engine) => {
    test.each(Object.keys(STOCK))('%s does its job under its set, and keeps its data over a restart', async (name) => {
      const command = running(engine, `example.${name}`, imageOf(name));
      expect(await wholeJob(host, [engine], name, command)).toBe(doneBy(name));
    });
  });

  test.each([
    ['redis', 'security.confined', /failed switching to "redis"/],
    ['nginx', 'network.user', /bind\(\) to 0.0.0.0:80 failed/],
    ['nginx', 'security.fs-read-only', /client_temp" failed \(30/],
    ['filecap', 'network.user', /notes: operation not permitted/],
  ])('%s does not start under the tighter %s', async (name, request, pattern) => {
    const { failed, all } = await host.run(running('docker', request, '--rm', imageOf(name)), { all: true });
    expect([failed, all]).toEqual([true, expect.stringMatching(pattern)]);
  });

  test('the Compose example runs its whole stack, held to its annotations', async () => {
    for (const [name, tag] of Object.entries({ nginx: 'nginx', postgres: 'postgres:17', redis: 'redis' })) {
      await host.must(['docker', 'tag', imageOf(name), tag]);
    }
    const compose = (...args) => host.run(['docker', 'compose', '-f', `${EXAMPLES}/compose.yaml`, ...args]);
    expect(await compose('up', '-d')).toMatchObject({ exitCode: 0 });
    for (const [service, name] of Object.entries({ web: 'nginx', db: 'postgres', cache: 'redis' })) {
      await until(name, async () => !(await compose('exec', '-T', service, 'sh', '-c', STOCK[name].store)).failed);
      expect((await compose('exec', '-T', service, 'touch', '/new')).stderr).toContain('Read-only file system');
    }
    await compose('down', '--volumes');
  });

  test("Podman's own mounts are no volumes: a pod's init, a time zone, and a user that the image lacks", async () => {
    await host.must(['podman', '--runtime=entitled-runc', 'pod', 'create', '--cgroup-parent', host.cgroup, 'shop']);
    const flags = ['--rm', '--pod=shop', '--init', '--tz=Asia/Tokyo', '--user=4321:4321', '--passwd'];
    const command = running('podman', 'host.devices.none', ...flags, IMAGE, 'sh', '-c', 'id -un; date +%Z');
    expect(await host.must(command)).toBe('4321\nJST');
    await host.must(['podman', 'pod', 'rm', '-f', '-t', '0', 'shop']);
  });

  test("a CDI device's read-only libraries are no volumes, and the same mount by hand is one", async () => {
    const library = '/usr/lib/libacme.so';
    host.write(library, 'acme');
    const mounts = [{ hostPath: library, containerPath: library, options: ['ro', 'nosuid', 'nodev', 'bind'] }];
    const byHand = running('podman', '', '--rm', '-v', `${library}:${library}:ro`, IMAGE, 'cat', library);
    expect((await host.run(byHand)).stderr).toMatch(/host.mounts.safe: .*exposes the host's \/usr/);
    const devices = [{ name: '0', containerEdits: { mounts } }];
    host.write('/etc/cdi/acme.json', JSON.stringify({ cdiVersion: '0.5.0', kind: 'acme.test/gpu', devices }));
    expect(await host.must(running('podman', '', '--rm', '--device=acme.test/gpu=0', IMAGE, 'cat', library))).toBe(
      'acme',
    );
  });
});
