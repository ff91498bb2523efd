import { expect, test } from 'vitest';
import { BUILT_INS } from '../../src/core/entitlements/catalogue/index.js';
import { emptyPolicy } from '../../src/core/policy/policy.js';
import { flag } from '../../src/workload/clients/run-command.js';
import { inputOf, targetOf } from '../../src/workload/input.js';
import { podSecurityOf } from '../../src/workload/plain/pod-security.js';
import { plainKeys } from '../../src/workload/plain/service.js';
import { plainSettings } from '../../src/workload/plain/settings.js';
import { USUAL_CALLS } from '../../src/workload/plain/usual-calls.js';
import { optionsOf } from '../../src/workload/read-settings.js';
import { fixture } from '../support/host.js';
import { mayPass } from '../support/seccomp.js';

const USUAL = {
  uid: 0,
  isPrivileged: false,
  added: [],
  dropped: [],
  noNewPrivileges: false,
  seccomp: true,
  isReadOnly: false,
  shared: [],
  volumes: [],
  devices: [],
  variables: [],
  annotations: {},
};

async function read(request, own = {}, { engine = 'docker', withProfile = false } = {}) {
  const input = inputOf('one', 'one', { ...USUAL, ...own });
  return plainSettings({ input, target: await targetOf(input, emptyPolicy('/none')), engine }, request, withProfile);
}
const unsaid = async (...given) => (await read(...given)).unsaid.map(({ entitlement }) => entitlement);
const volume = (target) => ({ kind: 'volume', source: 'data', target, isReadOnly: false });

test.each([
  ['network.allow=example.org:443', {}],
  ['security.fs-no-new-programs', {}],
  ['security.non-root', { uid: 5 }],
  ['security.keep=none', { isPrivileged: true }],
  ['security.memory-lock', { uid: 5 }],
  ['host.devices.view', { volumes: [volume('/data')] }],
])('%s is listed as what plain settings cannot say', async (request, own) => {
  expect(await unsaid(request, own)).toContain(request);
});

test.each(['security.keep=chown', 'security.memory-lock', 'resources.memory=64M', 'host.mounts.safe'])(
  '%s is said in full',
  async (request) => expect(await unsaid(request)).toEqual([]),
);

test.each(BUILT_INS.filter(({ kind }) => kind === 'void').map(({ name }) => name))(
  'under %s, a privileged container changes or hears why it does not',
  async (name) => {
    const own = { uid: 5, isPrivileged: true, shared: ['pid'] };
    const isMet = /^host\.mounts\.safe$/.test(name);
    expect(JSON.stringify(await read(name, own)) === JSON.stringify(await read('', own))).toBe(isMet);
  },
);

test('Podman gets back no capability that it never gave, and none that a user other than root lacked', async () => {
  const podman = { engine: 'podman' };
  expect((await read('security.keep=chown+mknod', {}, podman)).capabilities).toEqual({ drop: ['ALL'], add: ['CHOWN'] });
  const { drop, add } = (await read('security.keep=chown', { uid: 5 }, podman)).capabilities;
  expect([add, drop.includes('SETUID'), drop.includes('CHOWN')]).toEqual([[], true, false]);
});

test('a writable place is made once, and not where the workload has its own', async () => {
  const request = ['/data/a', '/var/run/app', '/srv', '/srv/b'].map((path) => `security.fs-write=${path}`).join(',');
  expect(await read(request, { volumes: [volume('/data')] })).toMatchObject({
    scratch: ['/tmp'],
    writable: ['/run', '/srv'],
  });
  expect(await read('security.fs-write=/tmp/kept')).toMatchObject({ scratch: [], writable: ['/run', '/tmp'] });
  expect(await read('security.fs-read-only', { isReadOnly: true })).toMatchObject({ scratch: [], writable: [] });
});

test("a ceiling never raises the workload's own limit", async () => {
  expect((await read('resources.memory=1G,resources.pids=10', { memory: 2n ** 26n, pids: 99n })).limits).toEqual({
    memory: 2n ** 26n,
    pids: 10n,
  });
});

test("a profile allows nothing that Docker's own blocks, and blocks what the entitlements do", async () => {
  const profileFor = async (request) => JSON.parse((await read(request, {}, { withProfile: true })).profile);
  const [loose, tight] = await Promise.all(['network.server', 'network.server,security.confined'].map(profileFor));
  const docker = fixture('docker-default').linux.seccomp;
  // An engine leaves these out on x86-64.
  const onlyOnArm = /^(?:arm_|set_tls$|cacheflush$|sync_file_range2$)/;
  const names = loose.syscalls.flatMap((rule) => rule.names).filter((name) => !onlyOnArm.test(name));
  const tries = names.flatMap((name) => [0, 2, 8, 38, 40, 0x20000, 0x10000000].map((first) => [name, [first]]));
  expect(tries.filter((call) => mayPass(loose, ...call) && !mayPass(docker, ...call))).toEqual([]);
  expect([loose, tight].map((profile) => mayPass(profile, 'ptrace', []))).toEqual([true, false]);
  expect([2, 5].map((family) => mayPass(tight, 'socket', [family]))).toEqual([true, false]);
  expect(USUAL_CALLS.filter((name) => !mayPass(loose, name, [1]))).toEqual(['socketcall']);
});

test("a workload's own profile is never replaced", async () => {
  const seccomp = { defaultAction: 'SCMP_ACT_ERRNO', syscalls: [] };
  await expect(read('network.server', { seccomp }, { withProfile: true })).rejects.toThrow(
    'a seccomp profile of its own',
  );
});

const RESTRICTED = {
  runAsNonRoot: true,
  allowPrivilegeEscalation: false,
  capabilities: { drop: ['ALL'], add: ['NET_BIND_SERVICE'] },
  seccompProfile: { type: 'RuntimeDefault' },
};

test.each([
  ['restricted', {}, {}],
  ['baseline', { runAsUser: 0 }, {}],
  ['baseline', { capabilities: { drop: ['ALL'], add: ['CHOWN'] } }, {}],
  ['baseline', { seccompProfile: {} }, {}],
  ['baseline', {}, { volumes: [{ name: 'a', nfs: {} }] }],
  ['baseline', {}, { initContainers: [{ name: 'first' }] }],
  ['privileged', { capabilities: { drop: ['ALL'], add: ['NET_RAW'] } }, {}],
  ['privileged', { privileged: true }, {}],
  ['privileged', {}, { hostPID: true }],
  ['privileged', {}, { volumes: [{ name: 'a', hostPath: { path: '/' } }] }],
  ['privileged', {}, { securityContext: { sysctls: [{ name: 'kernel.msgmax' }] } }],
])('Pod Security is %s for %j in %j', (level, context, spec) => {
  const found = podSecurityOf({
    spec: { containers: [{ name: 'app', securityContext: { ...RESTRICTED, ...context } }], ...spec },
  });
  expect([found.level, found.lacks.length > 0]).toEqual([level, level !== 'restricted']);
});

test("a limit of the workload's own stays where it is the lower one, whichever form it came in", async () => {
  const flags = [flag('cpus', '0.5'), flag('ulimit', 'nofile=900:5000'), flag('ulimit', 'core=0')];
  const plain = await read('resources.cpus=2,resources.open-files=1000,resources.pids=9', optionsOf({ flags }));
  expect([plain.limits, plain.softOpenFiles]).toEqual([{ cpus: 500_000n, 'open-files': 1000n, pids: 9n }, 900n]);
  expect(plainKeys({}, plain)).toMatchObject({
    cpus: 0.5,
    pids_limit: 9,
    ulimits: { nofile: { soft: 900, hard: 1000 } },
  });
});
