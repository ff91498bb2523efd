import { afterAll, beforeAll, expect, test } from 'vitest';
import { IMAGE, preparePodman } from '../harness/engines.mjs';
import { needing } from '../harness/needs.mjs';
import { PRIVATE_HOST, privateHost } from '../harness/private-host.mjs';
import { ENTITLE } from '../harness/programs.mjs';
import { REQUEST } from '../harness/specs.mjs';

let host;
const podman = (...args) => host.run(['podman', ...args]);
const runAsking = (request, ...rest) =>
  podman('run', '--cgroup-parent', host.cgroup, '--annotation', `${REQUEST}=${request}`, ...rest);

needing(PRIVATE_HOST)('Podman, as entitle install --default sets it up', () => {
  beforeAll(async () => {
    host = await privateHost();
    host.write('/etc/entitled-runc/policy.toml', 'allow = ["host.devices.mount"]');
    await preparePodman(host, () => host.must([ENTITLE, 'install', 'podman', '--default']));
  });
  afterAll(() => host?.stop());

  test('runs a container under its annotation', async () => {
    const ask = async (request) => (await runAsking(request, '--rm', IMAGE, 'probe', 'tcp', 'userns', 'mount')).stdout;
    expect(await ask('')).toBe('tcp=ok\nuserns=ok\nmount=EPERM');
    expect(await ask('network.none;security.confined;host.devices.none;host.mounts.safe')).toMatch(
      /^tcp=ENOSYS\nuserns=ENOSYS\nmount=ENOSYS$/,
    );
    expect(await ask('host.devices.mount')).toBe('tcp=ok\nuserns=ok\nmount=ok');
  });

  test('shows a refusal in its own words', async () => {
    expect((await runAsking('debug', '--rm', IMAGE, 'true')).stderr).toMatch(
      /Error: .*entitled-runc: the policy does not allow the grant debug/,
    );
  });

  test("filters Podman's own socket, whose libpod routes are no way round", async () => {
    const socket = '/run/podman/podman.sock';
    await host.must(['mkdir', '-p', '/run/podman']);
    await host.daemon(['podman', 'system', 'service', '--time=0', `unix://${socket}`], ['test', '-S', socket]);
    const paths = ['/v1.41/containers/json', '/v1.41/images/json', '/v4.0.0/libpod/containers/json'];
    const command = [
      '--rm',
      '-v',
      `${socket}:/run/docker.sock`,
      IMAGE,
      'probe',
      ...paths.map((path) => `engine:${path}`),
    ];
    const statuses = async (request) => (await runAsking(request, ...command)).stdout.match(/\d+$/gm);
    expect([await statuses(''), await statuses('engine.api=containers:read')]).toEqual([
      ['200', '200', '200'],
      ['200', '403', '403'],
    ]);
  });

  test('keeps the entitlements through exec, pause and a restart', async () => {
    const id = (await runAsking('network.user;security.confined', '-d', IMAGE)).stdout;
    for (const commands of [[], [['pause'], ['unpause']], [['restart', '-t', '0']]]) {
      for (const command of commands) await host.must(['podman', ...command, id]);
      expect((await podman('exec', id, 'probe', 'listen:80', 'read:/secret')).stdout).toBe(
        'listen:80=EACCES\nread:/secret=EACCES',
      );
    }
    expect((await podman('rm', '-f', '-t', '0', id)).exitCode).toBe(0);
  });
});
