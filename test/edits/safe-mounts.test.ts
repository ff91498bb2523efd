import { expect, test } from 'vitest';
import { bind } from '../../integration/harness/specs.mjs';
import { cleanPath } from '../../src/core/oci/paths.js';
import { enforced, fixture } from '../support/host.js';

const ID = 'ab'.repeat(32);
const POD = '/var/lib/kubelet/pods/0b8f1c52-7a3e-4c1d-9e55-3f6a2d9c8b10';
const STORAGE = '/var/lib/containers/storage';

function passes(mount, { spec = fixture('docker-default'), facts } = {}) {
  try {
    return Boolean(enforced({ ...spec, mounts: [...spec.mounts, mount] }, 'host.mounts.safe', facts));
  } catch (error) {
    expect(error.message).toMatch(/exposes the host's/);
    return false;
  }
}

const access = (source, options) => ['rw', 'ro'].filter((flag) => passes(bind(source, '/m', flag), options)).join();

test.each([
  ...['/root', '/root/.ssh', '/root/.ssh/authorized_keys', '/root/.kube/config', '/var', '/var/lib/etcd'],
  ...['/run/entitled-runc', '/run/docker/runtime-runc', '/run/containerd/s', '/run/dbus', '/run/user/0/bus'],
])('%s is refused even read-only', (source) => expect(access(source)).toBe(''));

test.each([
  ...['/root/.bashrc', '/root/.config/systemd', '/root/bin', '/bin', '/sbin/init', '/opt', '/opt/cni/bin'],
  ...['/var/spool', '/var/spool/cron/crontabs', '/var/lib/dpkg/info', '/var/lib/cloud/scripts', '/run/udev'],
  ...['/var/lib/docker', '/var/lib/docker/containers', '/var/lib/docker/volumes', '/var/lib/docker/volumes/db'],
  ...[`/var/lib/docker/overlay2/${ID}/diff`, '/var/lib/containerd', `${STORAGE}/overlay`, '/run/runc', '/run/crun/web'],
  ...[`${STORAGE}/overlay-containers/${ID}/userdata`, '/var/lib/entitled-runc/history'],
  ...[
    '/var/lib/kubelet',
    '/var/lib/kubelet/pods',
    POD,
    '/var/lib/kubelet/device-plugins',
    '/var/lib/rancher/k3s/agent',
  ],
])('%s passes only read-only', (source) => expect(access(source)).toBe('ro'));

test.each([
  ...['/root/shop/data', '/opt/shop', '/var/log', '/var/lib/mysql', '/var/lib/docker-registry', '/var/spool/postfix'],
  ...['/var/lib/docker/volumes/db/_data', '/var/lib/docker/100000.100000/volumes/db/_data/sub'],
  ...['/var/lib/docker/tmp/safe-mount123', `/var/lib/docker/plugins/${ID}/propagated-mount/db`],
  ...[`${STORAGE}/volumes/db/_data`, `${STORAGE}/overlay-containers/${ID}/userdata/secrets/key`],
  `/var/lib/containerd/io.containerd.grpc.v1.cri/containers/${ID}/volumes/${ID}`,
  `/run/containerd/io.containerd.grpc.v1.cri/image-volumes/${ID}/${ID}`,
  ...['/var/lib/nerdctl/1935db59/volumes/default/db/_data', '/var/lib/rancher/k3s/storage/pvc-1_shop_db'],
  ...[
    `${POD}/volumes/kubernetes.io~csi/pvc-1/mount`,
    `${POD}/volume-subpaths/conf/web/0`,
    `${POD}/containers/web/1f2e`,
  ],
  `/var/lib/kubelet/plugins/kubernetes.io/csi/disk.csi.test/${ID}/globalmount`,
])('%s passes', (source) => expect(access(source)).toBe('rw,ro'));

test("an engine's data is known where it was moved, by a setting or by a link", () => {
  const spec = { ...fixture('runc-default'), mounts: [bind(`/disk/docker/containers/${ID}/hosts`, '/etc/hosts')] };
  const facts = { locate: (path) => [cleanPath(path).replace('/var/lib/docker', '/disk/docker')] };
  const sources = ['/disk', '/disk/docker/image', '/disk/docker/volumes/db/_data', '/disk/other'];
  for (const options of [{ spec }, { facts }])
    expect(sources.map((source) => access(source, options))).toEqual(['ro', 'ro', 'rw,ro', 'rw,ro']);
  expect(access('/disk')).toBe('rw,ro');
});

test("a volume that is bound to the engine's own data is refused", () => {
  const volume = '/var/lib/docker/volumes/trick/_data';
  const locate = (path) => (path === volume ? [path, '/var/lib/docker'] : [cleanPath(path)]);
  expect(access(volume, { facts: { locate } })).toBe('ro');
});

test('an overlay is judged by the layer that it writes to', () => {
  const own = `${STORAGE}/overlay-containers/${ID}/userdata/overlay/1`;
  const overlay = (upper) => ({
    destination: '/m',
    type: 'overlay',
    source: `${own}/merge`,
    options: [`lowerdir=${STORAGE}/overlay/${ID}/merged`, `upperdir=${upper}`, `workdir=${own}/work`],
  });
  expect([`${own}/upper`, '/var/spool/cron'].map((upper) => passes(overlay(upper)))).toEqual([true, false]);
});

test("a build's step gets BuildKit's own cache, and a root that only looks like one's does not", () => {
  const mounts = [{ destination: '/etc/hosts', type: 'bind', source: `/home/me/containers/${'a'.repeat(64)}/hosts` }];
  const inRoot = (path) => access('/var/lib/docker/overlay2/cache/diff', { spec: { root: { path }, mounts } });
  expect(['/var/lib/docker', '/home/me'].map((home) => inRoot(`${home}/buildkit/executor/x1/rootfs`))).toEqual([
    'rw,ro',
    'ro',
  ]);
});
