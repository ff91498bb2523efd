// install, uninstall and doctor against engines that are already running.
import { expect, onTestFinished, test } from 'vitest';
import { IMAGE, imageArchive, ordinaryUser, preparePodman, startContainerd, startDocker } from '../harness/engines.mjs';
import { needing } from '../harness/needs.mjs';
import { PRIVATE_HOST, privateHost } from '../harness/private-host.mjs';
import { ENTITLE, until } from '../harness/programs.mjs';
import { REQUEST } from '../harness/specs.mjs';

async function newHost() {
  const host = await privateHost();
  onTestFinished(() => host.stop());
  const doctor = async (area, before = []) => {
    const { findings } = JSON.parse((await host.run([...before, ENTITLE, 'doctor', '--json'])).stdout);
    return findings.filter((finding) => area.test(finding.area)).map(({ status, text }) => `${status}: ${text}`);
  };
  return { ...host, doctor };
}

const signal = (host, name, program) => host.must(['pkill', `-${name}`, '--oldest', '--exact', program]);

async function stop(host, program) {
  await signal(host, 'TERM', program);
  await until(`${program} to end`, async () => (await host.run(['pgrep', '--exact', program])).failed);
}

needing(PRIVATE_HOST)('on a host whose engine runs', () => {
  test('Docker: doctor tells registered from reloaded, and uninstall leaves a default that works', async () => {
    const host = await newHost();
    await startDocker(host);
    const reloadTo = async (runtime) => {
      await signal(host, 'HUP', 'dockerd');
      await until(
        'the reload',
        async () => (await host.must(['docker', 'info', '-f', '{{.DefaultRuntime}}'])) === runtime,
        20,
      );
    };
    await host.must([ENTITLE, 'install', 'docker', '--default']);
    expect(await host.doctor(/^docker$|policy/)).toEqual([
      expect.stringMatching(/^warning: there is no \/etc\/entitled-runc\/policy.toml/),
      'problem: the runtime entitled-runc is registered as the default, but not reloaded',
      expect.stringMatching(/^warning: docker build is not covered/),
    ]);
    await reloadTo('entitled-runc');
    expect((await host.doctor(/^docker$/))[1]).toMatch(/^ok: a real container .* was held to/);
    expect(await host.must(['docker', 'images', '--format', '{{.Repository}}'])).toBe('localhost/test');

    await host.must([ENTITLE, 'uninstall', 'docker']);
    await reloadTo('runc');
    expect(await host.must(['docker', 'run', '--rm', IMAGE, 'echo', 'ran'])).toBe('ran');
    expect(await host.must(['docker', 'info', '-f', '{{json .Runtimes}}'])).not.toContain('entitled-runc');
  });

  test('Docker: a RUN step keeps to the policy for builds, and goes round the default runtime without', async () => {
    const host = await newHost();
    host.write('/etc/entitled-runc/policy.toml', 'require = ["network.none"]');
    host.write('/etc/entitled-runc/builds.toml', 'require = ["network.none", "host.mounts.safe"]');
    host.write('/run/context/Dockerfile', `FROM ${IMAGE}\nRUN probe tcp\n`);
    await startDocker(host, () => host.must([ENTITLE, 'install', 'docker', '--default']));
    const build = async () =>
      (await host.run(['docker', 'build', '--no-cache', '--progress=plain', '/run/context'])).stderr;
    expect(await build()).toContain('tcp=ok');

    const install = () =>
      host.run([ENTITLE, 'install', 'docker', '--builds', '--policy', '/etc/entitled-runc/builds.toml']);
    expect((await install()).stderr).toMatch(/will not take effect: systemd does not run here/);
    await host.must(['mkdir', '-p', '/run/systemd/system']);
    expect((await install()).exitCode).toBe(0);
    expect(await host.doctor(/builds/)).toEqual([expect.stringMatching(/^problem: .*not reloaded/)]);

    // As systemd would on a restart.
    const [, variable] = /^Environment="(.*)"$/m.exec(
      host.read('/etc/systemd/system/docker.service.d/90-entitled-runc.conf'),
    );
    await stop(host, 'dockerd');
    await host.daemon(
      ['env', variable, 'dockerd', '--exec-opt', 'native.cgroupdriver=cgroupfs'],
      ['docker', 'version'],
    );
    expect(await build()).toContain('tcp=EPERM');
    expect(await host.doctor(/builds/)).toEqual(['ok: the runtime entitled-runc is registered, and loaded']);
  });

  test('containerd: doctor asks its CRI, and finds a handler that a later import has displaced', async () => {
    const host = await newHost();
    await startContainerd(host);
    host.write(
      '/etc/containerd/config.toml',
      `imports = ["conf.d/*.toml"]\n${host.read('/etc/containerd/config.toml')}`,
    );
    await host.must([ENTITLE, 'install', 'containerd']);
    expect(await host.doctor(/containerd/)).toEqual([
      'problem: the runtime entitled-runc is registered, but not reloaded',
    ]);
    await stop(host, 'containerd');
    await host.daemon(['containerd'], ['ctr', '--connect-timeout', '1s', 'version']);
    expect(await host.doctor(/containerd/)).toEqual([
      expect.stringMatching(/^ok: .*loaded/),
      expect.stringMatching(/^ok: .*was held to/),
    ]);

    host.write(
      '/etc/containerd/conf.d/gpu.toml',
      'version = 2\n[plugins."io.containerd.grpc.v1.cri"]\nenable_cdi = true\n',
    );
    // containerd 2 merges an import key by key, and so keeps the handler.
    const isKept = (await host.must(['containerd', 'config', 'dump'])).includes('runtimes.entitled-runc');
    expect(isKept).toBe(!/ v?1\./.test(await host.must(['containerd', '--version'])));
    expect((await host.doctor(/containerd/))[0]).toMatch(isKept ? /^ok: / : /^problem: .*no longer has it/);
    expect((await host.run([ENTITLE, 'install', 'containerd'])).exitCode).toBe(0);
    expect(await host.must(['containerd', 'config', 'dump'])).toContain('runtimes.entitled-runc');
  });

  test('Podman: the wrapper runs its crun with all that crun supports, through an update and a build', async () => {
    const host = await newHost();
    await preparePodman(host, () => host.must([ENTITLE, 'install', 'podman', '--default']));
    expect(await host.must(['podman', 'info', '-f', '{{.Host.OCIRuntime.Version}}'])).toMatch(/^crun/);
    expect((await host.doctor(/podman/))[1]).toMatch(/^ok: .*was held to/);
    const asking = (request) => ['--annotation', `${REQUEST}=${request}`];
    expect(
      await host.must([
        'podman',
        'run',
        '--rm',
        '--cgroups=disabled',
        ...asking('network.none'),
        IMAGE,
        'probe',
        'tcp',
      ]),
    ).toBe('tcp=ENOSYS');

    const flags = ['--cgroup-parent', host.cgroup, '--memory=1g', ...asking('resources.memory=64M')];
    const id = await host.must(['podman', 'run', '-d', ...flags, IMAGE]);
    await host.must(['podman', 'update', '--cpuset-cpus=0', id]);
    expect(await host.must(['podman', 'exec', id, 'probe', 'status:Cpus_allowed_list', 'megabytes:100'])).toMatch(
      /=0\n.*=killed/,
    );
    expect((await host.run(['podman', 'update', '--memory=2g', id])).stderr).toContain('ceiling resources.memory=64M');
    expect(await host.must([ENTITLE, 'explain', '--container', id])).toMatch(/^resources.memory=64M/);

    host.write('/etc/entitled-runc/policy.toml', 'require = ["network.none"]');
    host.write('/run/context/Dockerfile', `FROM ${IMAGE}\nRUN probe tcp\n`);
    expect(await host.must(['podman', 'build', '--cgroup-parent', `${host.cgroup}/build`, '/run/context'])).toContain(
      'tcp=ENOSYS',
    );
  });

  test('rootless Podman holds a container to its request, and doctor raises no false alarm for that user', async () => {
    const host = await newHost();
    await preparePodman(host, () => host.must([ENTITLE, 'install', 'podman', '--default']));
    const asUser = await ordinaryUser(host);
    await host.must([...asUser, 'podman', 'load', '-i', await imageArchive(host)]);
    const ask = (request) =>
      host.must([
        ...asUser,
        'podman',
        'run',
        '--rm',
        '--network=none',
        '--annotation',
        `${REQUEST}=${request}`,
        IMAGE,
        'probe',
        'tcp',
        'write:/new',
      ]);
    expect(await ask('')).toBe('tcp=ok\nwrite:/new=ok');
    expect(await ask('network.none,security.confined,security.fs-read-only,host.mounts.safe')).toBe(
      'tcp=ENOSYS\nwrite:/new=EROFS',
    );
    expect((await host.doctor(/./, asUser)).filter((line) => line.startsWith('problem'))).toEqual([]);
  });
});
