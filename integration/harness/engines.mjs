// Real engines on a private host, each with an image made from the test root filesystem.
import { createHash } from 'node:crypto';
import { existsSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { must } from './programs.mjs';
import { ENGINES_ROOT, OWN_ENGINES } from './roots.mjs';

export const IMAGE = 'localhost/test:1';

/** An image archive in the form that all three engines load. Its default command sleeps, as a pod's sandbox must. */
export async function imageArchive(host, rootfs = process.env.TEST_ROOTFS, name = IMAGE, command = ['sleep', '1000']) {
  const folder = `${host.folder}/${name.replace(/\W/g, '-')}`;
  mkdirSync(folder, { recursive: true });
  await must(['tar', '-C', rootfs, '-cf', `${folder}/layer.tar`, '.']);
  const digest = (bytes) => createHash('sha256').update(bytes).digest('hex');
  const config = JSON.stringify({
    os: 'linux',
    architecture: process.arch === 'x64' ? 'amd64' : process.arch,
    config: { Cmd: command, Env: ['PATH=/bin:/usr/bin:/usr/sbin'] },
    rootfs: { type: 'layers', diff_ids: [`sha256:${digest(readFileSync(`${folder}/layer.tar`))}`] },
  });
  writeFileSync(`${folder}/${digest(config)}.json`, config);
  writeFileSync(
    `${folder}/manifest.json`,
    JSON.stringify([{ Config: `${digest(config)}.json`, RepoTags: [name], Layers: ['layer.tar'] }]),
  );
  await must(['tar', '-C', folder, '-cf', `${folder}.tar`, 'manifest.json', 'layer.tar', `${digest(config)}.json`]);
  return `${folder}.tar`;
}

function addBridgeNetwork(host, file, name, subnet) {
  const routes = [{ dst: '0.0.0.0/0' }];
  const bridge = { type: 'bridge', bridge: `${name}0`, isGateway: true, ipam: { type: 'host-local', subnet, routes } };
  host.write(`/etc/cni/net.d/${file}`, JSON.stringify({ cniVersion: '0.4.0', name, plugins: [bridge] }));
}

/** Docker 29 asks for a time namespace, which runc has only from 1.2. Its new image store could not use the images that we keep. */
export const ownFeatures = () =>
  OWN_ENGINES && {
    features: {
      'containerd-snapshotter': process.env.TEST_IMAGE_STORE === 'containerd',
      ...(!existsSync(`${OWN_ENGINES}/runc`) && { 'time-namespaces': false }),
    },
  };

/** `configure` runs once the engine's own configuration is there, and before the engine reads it. */
export async function startDocker(host, configure, settings = {}, variables = []) {
  host.write(
    '/etc/docker/daemon.json',
    JSON.stringify({ 'cgroup-parent': host.cgroup, iptables: false, ...ownFeatures(), ...settings }, null, 2),
  );
  await configure?.();
  await host.daemon(
    ['env', ...variables, 'dockerd', '--exec-opt', 'native.cgroupdriver=cgroupfs'],
    ['docker', 'version'],
  );
  await host.must(['docker', 'load', '-i', await imageArchive(host)]);
}

export async function startContainerd(host, configure) {
  host.write(
    '/etc/containerd/config.toml',
    `version = 2

[plugins."io.containerd.grpc.v1.cri"]
  # Root may lack CAP_SYS_RESOURCE.
  restrict_oom_score_adj = true
  sandbox_image = "${IMAGE}"
  [plugins."io.containerd.grpc.v1.cri".cni]
    bin_dir = "/usr/lib/cni"
`,
  );
  addBridgeNetwork(host, '10-pods.conflist', 'pods', '10.99.0.0/24');
  await configure?.();
  await host.daemon(['containerd'], ['ctr', '--connect-timeout', '1s', 'version']);
  const archive = await imageArchive(host);
  for (const namespace of ['default', 'k8s.io']) await host.must(['ctr', '-n', namespace, 'images', 'import', archive]);
}

export async function preparePodman(host, configure) {
  host.write(
    '/etc/containers/containers.conf',
    `[containers]
default_ulimits = ["nofile=1024:1024", "nproc=1024:1024"]

[engine]
cgroup_manager = "cgroupfs"
events_logger = "file"
${ENGINES_ROOT === 'debian-12' || host.unified ? 'runtime = "runc"' : ''}
`,
  );
  // Podman 5 makes its network without CNI.
  if (ENGINES_ROOT === 'debian-12') addBridgeNetwork(host, '87-podman.conflist', 'podman', '10.98.0.0/24');
  await configure?.();
  await host.must(['podman', 'load', '-i', await imageArchive(host)]);
}

/** Makes a user who can run rootless Podman. Returns the words to put before a command of theirs. */
export async function ordinaryUser(host) {
  await host.must(['useradd', '--create-home', '--uid', '1500', 'user']);
  await host.must(['install', '-d', '-m', '700', '-o', 'user', '/run/user/1500']);
  const variables = ['HOME=/home/user', 'USER=user', 'XDG_RUNTIME_DIR=/run/user/1500'];
  return ['setpriv', '--reuid=1500', '--regid=1500', '--init-groups', 'env', '--chdir=/home/user', ...variables];
}
