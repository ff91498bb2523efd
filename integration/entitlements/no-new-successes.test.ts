// For every restriction and starting spec: nothing that the probe tries goes from failing to succeeding.
import { chmodSync, mkdirSync, readFileSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { entryOf } from '../../src/advisor/entries.js';
import { BUILT_INS } from '../../src/index.js';
import { loadPolicy } from '../../src/runtime/wrapper/policy-file.js';
import { onThisHost } from '../../src/workload/input.js';
import { ALLOW_ALL, makeBundle } from '../harness/bundle.mjs';
import { CONTAINERS, needing } from '../harness/needs.mjs';
import { gained, OPERATIONS, successesIn } from '../harness/operations.mjs';
import { PROJECT } from '../harness/programs.mjs';
import { answers, bind } from '../harness/specs.mjs';

/** The probe's other questions report a value or wait for a peer, and so do not succeed or fail. */
const NOT_OPERATIONS =
  'answer-udp engine remove line status link entries uid file-limit spin call families climb-back'.split(' ');

const tmpfs = (destination, ...options) => ({ destination, type: 'tmpfs', source: 'tmpfs', options });

function harden({ process, linux, root }) {
  root.readonly = true;
  process.noNewPrivileges = true;
  for (const set of Object.keys(process.capabilities)) process.capabilities[set] = [];
  process.rlimits = [{ type: 'RLIMIT_NOFILE', soft: 100, hard: 100 }];
  Object.assign(linux.resources, { pids: { limit: 20 }, memory: { limit: 2 ** 25, swap: 2 ** 25 } });
  linux.sysctl = { 'net.ipv4.ip_unprivileged_port_start': '2000' };
}

/** A filter that a careful user might write: only IPv4 and Unix sockets, and no memory files. */
function narrowFilter({ linux: { seccomp } }) {
  const closed = ['socket', 'socketcall', 'memfd_create', 'chroot', 'ptrace'];
  for (const rule of seccomp.syscalls) rule.names = rule.names.filter((name) => !closed.includes(name));
  const only = (value) => ({
    names: ['socket'],
    action: 'SCMP_ACT_ALLOW',
    args: [{ index: 0, value, op: 'SCMP_CMP_EQ' }],
  });
  seccomp.syscalls = [...seccomp.syscalls.filter(({ names }) => names.length), only(1), only(2)];
}

const STARTS = {
  "Docker's default": {},
  "Podman's default, as another user": { base: 'podman-default', uid: 1000 },
  'no filter': { base: 'ctr-default' },
  'read-only, with no capabilities and low limits': { edit: harden },
  'read-only, as another user, with a narrow filter': {
    uid: 1000,
    edit: (spec) => [harden, narrowFilter].map((change) => change(spec)),
  },
  'noexec and read-only mounts': {
    edit(spec, home) {
      mkdirSync(`${home}/volume`);
      chmodSync(`${home}/volume`, 0o777);
      spec.mounts.push(tmpfs('/tmp', 'noexec'), bind(`${home}/volume`, '/mnt', 'ro'));
      spec.linux.readonlyPaths.push('/run', '/srv');
    },
  },
};

/** These need AppArmor or nftables, and so get the same test in the guest. */
const ELSEWHERE = ['apparmor.profile', 'network.allow'];

const POLICY = await loadPolicy(`${PROJECT}/examples/policy.toml`);
const RESTRICTIONS = [
  ...BUILT_INS.filter(({ name }) => !ELSEWHERE.includes(name))
    .map((entitlement) => entryOf(entitlement, onThisHost(POLICY)))
    .filter(({ kind }) => kind === 'restriction')
    // A list of programs must have the probe on it.
    .map(({ name, example }) => (name === 'security.fs-exec' ? `${name}=/bin/probe` : example)),
  ...['security.fs-write=/srv', 'security.fs-write=/tmp/app', 'security.fs-write=/run', 'security.fs-exec=/bin'],
];

/** What succeeds. Nothing where the wrapper refuses the container, which then can do nothing. */
async function successes(request, start) {
  const bundle = makeBundle({ ...start, request, policy: ALLOW_ALL, args: ['probe', ...OPERATIONS] });
  const { exitCode, stdout, stderr } = await bundle.run();
  if (request && /^entitled-runc: (?:security.non-root|host.devices.none): /.test(stderr)) return [];
  expect([exitCode, Object.keys(answers(stdout)).length], stderr).toEqual([0, OPERATIONS.length]);
  return successesIn(stdout);
}

needing(CONTAINERS)('what the probe can do', () => {
  test('every operation of the probe is tried', () => {
    const known = [...readFileSync(`${PROJECT}/integration/harness/probe.c`, 'utf8').matchAll(/IS\("([\w-]+)"\)/g)];
    const tried = [...NOT_OPERATIONS, ...OPERATIONS.map((question) => question.split(':')[0])];
    expect(known.map(([, name]) => name).filter((name) => !tried.includes(name))).toEqual([]);
  });

  test('the comparison sees what a grant adds', async () => {
    expect(gained(await successes('host.devices.mount', {}), await successes('', {}))).toContain('mount');
  });

  describe.each(Object.keys(STARTS))('from the spec: %s', (name) => {
    let plain;
    test.each(RESTRICTIONS)('%s makes nothing succeed that failed', async (request) => {
      plain ??= await successes('', STARTS[name]);
      expect(gained(await successes(request, STARTS[name]), plain)).toEqual([]);
    });
  });
});
