import { cpSync, readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { makeBundle } from '../harness/bundle.mjs';
import { IMAGE, startDocker } from '../harness/engines.mjs';
import { needing } from '../harness/needs.mjs';
import { PRIVATE_HOST, privateHost } from '../harness/private-host.mjs';
import { PROJECT } from '../harness/programs.mjs';

const LAUNCHER = '/usr/local/libexec/entitled-runc/containerd/entitled-runc';

needing(PRIVATE_HOST)("the image that rolls the wrapper out to a cluster's nodes", () => {
  test('installs the standalone build and a policy on a node without Node', async ({ onTestFinished }) => {
    const host = await privateHost();
    onTestFinished(() => host.stop());
    await startDocker(host);
    const context = `${host.folder}/context`;
    for (const name of ['release', 'examples']) cpSync(`${PROJECT}/${name}`, `${context}/${name}`, { recursive: true });
    await host.must([
      'docker',
      'build',
      `--build-arg=BASE=${IMAGE}`,
      '-f',
      `${context}/examples/kubernetes/installer.Dockerfile`,
      '-t',
      'installer',
      context,
    ]);
    await host.must(['rm', '-f', '/usr/bin/node', '/usr/local/bin/node']);

    host.write('/run/config-map/policy.toml', 'defaults = ["network.none"]');
    const mounts = ['-v', '/:/host', '-v', '/run/config-map:/policy'];
    const install = () =>
      host.run(['docker', 'run', '--rm', '--pid=host', '--cap-add=SYS_PTRACE', ...mounts, 'installer'], { all: true });
    // No containerd runs here, so the node is never reported ready. The cluster's tests go on from there.
    expect(await install()).toMatchObject({
      exitCode: 1,
      all: expect.stringMatching(/Reload the engine with: systemctl restart containerd\n.*has not loaded/),
    });
    expect((await install()).stdout).toContain('Nothing to change.');

    await host.must(['/opt/entitled-runc/bin/entitle', 'install', 'containerd', '--default']);
    expect((await install()).stderr).toContain('Put defaults = [] and require = [] under [namespace.kube-system]');
    expect(readFileSync(host.inside('/etc/containerd/config.toml'), 'utf8')).toContain(`BinaryName = "${LAUNCHER}"`);

    const { folder, id } = makeBundle({ args: ['probe', 'tcp'] });
    expect(await host.must(['env', '-i', LAUNCHER, 'run', '--bundle', folder, id])).toBe('tcp=EPERM');
  });
});
