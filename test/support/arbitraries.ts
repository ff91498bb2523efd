import fc from 'fast-check';
import { CAPABILITIES } from '../../src/core/edits/process/capability-names.js';
import { FIXTURES, fixture } from './host.js';

export const SEEDED = { seed: 20261221, numRuns: 400 };

export const RESTRICTIONS = [
  ...['network.none', 'network.user', 'security.confined', 'security.fs-read-only', 'security.non-root'],
  ...['host.devices.none', 'host.devices.view', 'host.processes.none', 'host.mounts.safe', 'engine.api=none'],
  ...['network.server', 'security.service', 'security.keep=chown+setuid', 'security.fs-no-new-programs'],
  'security.fs-exec=/usr/bin/app',
  ...['resources.memory=64M', 'resources.cpus=0.5', 'resources.pids=100', 'resources.open-files=512'],
];

export const GRANTS = [
  ...['network.proxy', 'network.admin', 'security.view', 'security.admin', 'security.memory-lock', 'debug'],
  ...['host.devices.mount', 'host.devices.admin', 'host.processes.view', 'host.processes.admin'],
];

export const restrictions = fc.shuffledSubarray(RESTRICTIONS, { minLength: 1, maxLength: 4 });
export const requests = fc.shuffledSubarray([...RESTRICTIONS, ...GRANTS], { minLength: 1, maxLength: 4 });

const NEW_USER = 0x10000000;

/** Calls that entitlements restrict in part or in whole, and one that none does, with telling arguments. */
export const CALLS = [
  ...[1, 2, 10, 2 ** 32 + 2].flatMap((family) => [1, 2].map((type) => ['socket', [family, type, 0]])),
  ...[0, 0x400, NEW_USER, NEW_USER + 0x400].map((flags) => ['unshare', [flags]]),
  ...[0, 8].map((persona) => ['personality', [persona]]),
  ['getpgid', [0]],
];

const condition = fc.record({
  index: fc.constantFrom(0, 0, 1),
  op: fc.constantFrom(...['EQ', 'NE', 'LT', 'LE', 'GT', 'GE', 'MASKED_EQ'].map((op) => `SCMP_CMP_${op}`)),
  value: fc.constantFrom(0, 1, 2, 8, 10, 0x400, NEW_USER),
  valueTwo: fc.constantFrom(0, 2, NEW_USER),
});

const rule = fc
  .tuple(
    fc.subarray(['socket', 'unshare', 'personality', 'getpgid'], { minLength: 1, maxLength: 2 }),
    fc.constantFrom(
      { action: 'SCMP_ACT_ALLOW' },
      { action: 'SCMP_ACT_ALLOW' },
      { action: 'SCMP_ACT_ERRNO' },
      { action: 'SCMP_ACT_ERRNO', errnoRet: 18 },
    ),
    fc.array(condition, { maxLength: 2 }),
  )
  .map(([names, action, args]) => ({ names, ...action, args }));

export const filters = fc
  .tuple(
    fc.constantFrom(
      { defaultAction: 'SCMP_ACT_ALLOW' },
      { defaultAction: 'SCMP_ACT_ERRNO' },
      { defaultAction: 'SCMP_ACT_ERRNO', defaultErrnoRet: 38 },
    ),
    fc.array(rule, { maxLength: 5 }),
  )
  .map(([defaults, syscalls]) => ({ ...defaults, syscalls }));

const capabilities = fc.subarray(CAPABILITIES, { maxLength: 12 });
const limit = fc.constantFrom(undefined, -1, 0, 50, 40_000, 2 ** 20, 2 ** 30);
const unknown = fc.oneof(fc.jsonValue({ maxDepth: 2 }), fc.constant(18446744073709551615n));

const volume = fc.record({
  destination: fc.constantFrom('/data', '/tmp', '/run/data', '/sys/extra', '/etc/hosts'),
  type: fc.constant('bind'),
  source: fc.constantFrom('/srv/data', '/srv/other', '/etc/localtime'),
  options: fc.shuffledSubarray(['rbind', 'ro', 'rw', 'rshared', 'nosuid']),
  future: unknown,
});

/** An engine's spec, with some of its parts replaced and with fields that no runtime knows yet. */
export const specs = fc
  .record({
    name: fc.constantFrom(...FIXTURES),
    seccomp: fc.option(filters),
    sets: fc.option(
      fc.record({ bounding: capabilities, effective: capabilities, permitted: capabilities, ambient: capabilities }),
    ),
    uid: fc.constantFrom(0, 1000, 1000),
    volumes: fc.option(fc.uniqueArray(volume, { maxLength: 2, selector: (mount) => mount.destination })),
    limits: fc.option(fc.tuple(limit, limit, limit)),
    future: unknown,
  })
  .map(({ name, seccomp, sets, uid, volumes, limits, future }) => {
    const spec = fixture(name);
    if (seccomp) spec.linux.seccomp = seccomp;
    if (sets) spec.process.capabilities = sets;
    if (volumes) spec.mounts = [...spec.mounts.filter(({ type }) => type !== 'bind'), ...volumes];
    if (limits)
      Object.assign(spec.linux.resources, {
        memory: { limit: limits[0] },
        pids: { limit: limits[1] },
        cpu: { quota: limits[2] },
      });
    spec.process.user.uid = uid;
    spec.linux.namespaces.push({ type: 'future' });
    for (const part of [spec, spec.process, spec.linux, spec.linux.resources, spec.root]) part.future = future;
    return spec;
  });
