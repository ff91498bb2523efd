import { expect, test } from 'vitest';
import { enforced, FIXTURES, fixture } from '../support/host.js';
import { outcomes } from '../support/seccomp.js';

const withMount = (source, ...options) => ({ mounts: [{ destination: '/x', type: 'bind', source, options }] });

test.each(FIXTURES.filter((name) => name !== 'docker-default'))(
  "an engine's own mounts on %s are not volumes",
  (name) => {
    const spec = fixture(name);
    const binds = ({ mounts }) => mounts.filter(({ type }) => type === 'bind');
    const isInImage = (path) => path.startsWith('/var/lib/docker/rootfs/overlayfs/');
    expect(binds(enforced(spec, 'host.devices.none,host.mounts.safe', { isInImage }).spec)).toEqual(binds(spec));
  },
);

test("Docker's image mount counts as a volume unless the host's mounts show that it is an image", () => {
  expect(() => enforced(fixture('docker-29'), 'host.devices.none')).toThrow(/allows no volume.* at "\/image"/);
});

test('a grant is ambient for a user, and never inheritable for root', () => {
  const setsFor = (uid) => Object.keys(enforced({ process: { user: { uid } } }, 'debug').spec.process.capabilities);
  expect(setsFor(0)).toEqual(['bounding', 'effective', 'permitted']);
  expect(setsFor(1000)).toEqual(['bounding', 'effective', 'permitted', 'inheritable', 'ambient']);
});

test('a capability that the host lacks is left out with a warning', () => {
  const { spec, warnings } = enforced({}, 'network.proxy', { capabilities: () => ['CAP_NET_RAW'] });
  expect(spec.process.capabilities.bounding).toEqual(['CAP_NET_RAW']);
  expect(warnings[0] + warnings[1]).toContain('leaves out CAP_NET_BIND_SERVICE, CAP_NET_BROADCAST');
});

test("a capability is dropped in crun's spellings too", () => {
  const spec = { process: { capabilities: { bounding: ['cap_sys_admin', '21', 'CAP_KILL'] } } };
  expect(enforced(spec, 'security.fs-read-only').spec.process.capabilities.bounding).toEqual(['CAP_KILL']);
});

test('on a system call, the denial wins over a grant', () => {
  const ioUring = (request) =>
    outcomes(enforced(fixture('podman-default'), request).spec.linux.seccomp, 'io_uring_setup', []);
  expect([ioUring('security.admin'), ioUring('security.admin,network.none')]).toEqual([
    ['SCMP_ACT_ALLOW'],
    ['errno 38'],
  ]);
});

test('a cgroup v2 key is no way round a ceiling', () => {
  const unified = { 'memory.max': 'max', 'memory.swap.max': 'max', 'pids.max': '5', 'cpu.max': 'max 50000' };
  const { spec } = enforced(
    { linux: { resources: { unified } } },
    'resources.memory=1M,resources.pids=9,resources.cpus=1',
  );
  expect(spec.linux.resources.unified).toEqual({
    'memory.max': '1048576',
    'memory.swap.max': '0',
    'pids.max': '5',
    'cpu.max': '50000 50000',
  });
});

test('a memory ceiling is refused where swap would be a way round', () => {
  expect(() => enforced({}, 'resources.memory=1G', { swap: () => 'unaccounted' })).toThrow(/swapaccount=1/);
});

test.each([['/run'], ['/etc/localtime'], ['/etc/shadow', 'ro'], ['/run/containerd/containerd.sock']])(
  'host.mounts.safe refuses %s',
  (...mount) => {
    expect(() => enforced(withMount(...mount), 'host.mounts.safe')).toThrow(/exposes/);
  },
);

test.each([['/etc/localtime', 'ro'], ['/dev/null'], ['/etcetera'], ['/var/log']])(
  'host.mounts.safe passes %s',
  (...mount) => {
    expect(enforced(withMount(...mount), 'host.mounts.safe').changes).toEqual([]);
  },
);

test("security.non-root follows a user namespace's mappings", () => {
  const mapped = (hostID) => ({
    process: {},
    linux: { namespaces: [{ type: 'user' }], uidMappings: [{ containerID: 0, hostID, size: 10 }] },
  });
  expect(() => enforced(mapped(0), 'security.non-root')).toThrow(/root on the host/);
  expect(enforced(mapped(1000), 'security.non-root').changes).toEqual([]);
});

test('a list of programs brings what it includes once, in whatever order its items come', () => {
  const items = ['/bin/b', '/bin/a', '/bin/c'].map((path) => `security.fs-exec=${path}`);
  const [one, other] = [items, items.toReversed()].map((list) => enforced(fixture('docker-default'), list.join()));
  expect(other.entitlements).toEqual(one.entitlements);
  expect(one.entitlements.filter(({ via }) => via).map(({ name, via }) => [name, via])).toEqual([
    ['security.fs-no-new-programs', items[1]],
    ['security.fs-read-only', items[1]],
  ]);
});
