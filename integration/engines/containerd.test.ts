import { afterAll, beforeAll, expect, test } from 'vitest';
import { kubelet } from '../harness/cri.mjs';
import { IMAGE, startContainerd } from '../harness/engines.mjs';
import { needing } from '../harness/needs.mjs';
import { PRIVATE_HOST, privateHost } from '../harness/private-host.mjs';
import { ENTITLE } from '../harness/programs.mjs';
import { answers, REQUEST } from '../harness/specs.mjs';

const POLICY = `
[namespace.kube-system]
allow = ["network.admin"]

[namespace.locked]
require = ["security.confined", "security.fs-read-only", "host.devices.none"]
`;

let host;
let cri;
const podOf = (annotations, namespace) => cri.runPod({ handler: 'entitled-runc', namespace, annotations });
const ask = async (container, ...questions) => Object.values(answers(await container.exec('probe', ...questions)));

needing(PRIVATE_HOST)('containerd, as entitle install sets it up', () => {
  beforeAll(async () => {
    host = await privateHost();
    host.write('/etc/entitled-runc/policy.toml', POLICY);
    await startContainerd(host, () => host.must([ENTITLE, 'install', 'containerd']));
    cri = await kubelet(host);
  });
  afterAll(() => {
    cri?.close();
    return host?.stop();
  });

  test('ctr runs a container under its annotation, and shows a refusal', async () => {
    const launcher = '/usr/local/libexec/entitled-runc/containerd/entitled-runc';
    const ctr = (request) =>
      host.run([
        'ctr',
        'run',
        '--rm',
        '--cgroup',
        `${host.cgroup}/ctr`,
        '--runc-binary',
        launcher,
        '--annotation',
        `${REQUEST}=${request}`,
        IMAGE,
        'one',
        'probe',
        'tcp',
        'userns',
      ]);
    expect((await ctr('')).stdout).toBe('tcp=ok\nuserns=ok');
    expect((await ctr('network.none,security.confined')).stdout).toBe('tcp=EPERM\nuserns=EPERM');
    expect((await ctr('debug')).stderr).toContain('allow = ["debug"]');
  });

  test("a pod's two containers get different entitlements, and so do their exec probes", async () => {
    const pod = await podOf({ [REQUEST]: 'network.user,security.confined', [`${REQUEST}.worker`]: 'network.none' });
    const [web, worker] = [await pod.start('web'), await pod.start('worker')];
    const questions = ['listen:8080', 'raw', 'read:/secret'];
    expect(await ask(web, ...questions)).toEqual(['ok', 'EPERM', 'EACCES']);
    expect(await ask(worker, ...questions)).toEqual(['EPERM', 'EPERM', 'EACCES']);
    const byName = await host.must([ENTITLE, 'explain', '--container', 'shop/pod-1/worker']);
    expect([byName, await host.must([ENTITLE, 'explain', '--container', `containerd://${worker.id}`])]).toEqual([
      expect.stringMatching(/^network.none/),
      byName,
    ]);
    expect(await host.must([ENTITLE, 'ps'])).toMatch(
      /containerd +shop\/pod-1\/web +running +network.user,security.confined/,
    );
    expect((await host.run([ENTITLE, 'check', '--container', 'pod-1/web'])).stdout).toContain(
      `${REQUEST}.web: |-\n  network.user\n`,
    );
    expect(await web.exec('ip', 'address')).toContain('10.99.0.');
  });

  test('the default runtime still works, and ignores the annotation', async () => {
    const pod = await cri.runPod({ annotations: { [REQUEST]: 'network.none' } });
    expect(await ask(await pod.start('web'), 'listen:8080', 'raw', 'read:/secret')).toEqual(['ok', 'ok', 'ok']);
  });

  test('a grant is given in the namespace whose policy allows it, and refused in another', async () => {
    const annotations = { [REQUEST]: 'network.admin' };
    expect(await ask(await (await podOf(annotations, 'kube-system')).start('agent'), 'net-admin')).toEqual(['ok']);
    await expect((await podOf(annotations, 'shop')).start('agent')).rejects.toThrow(
      /does not allow the grant network.admin/,
    );
  });

  test("a namespace's require holds a pod that asks for nothing or poses as a sandbox", async () => {
    const annotations = {
      'io.kubernetes.cri.container-type': 'sandbox',
      'io.kubernetes.cri.sandbox-namespace': 'kube-system',
    };
    expect(await ask(await (await podOf(annotations, 'shop')).start('app'), 'write:/new', 'read:/secret')).toEqual([
      'ok',
      'ok',
    ]);
    expect(await ask(await (await podOf(annotations, 'locked')).start('app'), 'write:/new', 'read:/secret')).toEqual([
      'EROFS',
      'EACCES',
    ]);
  });
});
