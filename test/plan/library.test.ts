import { expect, test } from 'vitest';
import { capSysAdmin } from '../../examples/cap-sys-admin.mjs';
import {
  EntitlementsManager,
  enforce,
  intEntitlement,
  OciProfile,
  stringEntitlement,
  voidEntitlement,
} from '../../src/index.js';
import { fixture, host } from '../support/host.js';
import { mayPass } from '../support/seccomp.js';

const manager = () => new EntitlementsManager(fixture('docker-default'), host);

test('the example defines security.custom.cap-sys-admin', () => {
  const { spec } = manager().add(capSysAdmin).profile;
  expect(spec.process.capabilities.effective).toContain('CAP_SYS_ADMIN');
  expect(mayPass(spec.linux.seccomp, 'mount', [])).toBe(true);
  expect(() => enforce({}, capSysAdmin.name, { host, entitlements: [capSysAdmin] })).toThrow(
    /does not allow the grant/,
  );
});

test('int and string entitlements get their value, from their name or a request', () => {
  const values = [];
  const entitlements = [
    intEntitlement('acme.count', (_, value) => values.push(value)),
    stringEntitlement('acme.word', (_, value) => values.push(value)),
  ];
  enforce({}, 'acme.count=9223372036854775807 acme.word=A.b', { host, entitlements });
  manager().add(intEntitlement('acme.count=-4', (_, value) => values.push(value)));
  expect(values).toEqual([9223372036854775807n, 'A.b', -4n]);
  expect(() => intEntitlement('acme.count=9223372036854775808', () => {})).toThrow(/64 bits/);
  expect(() => voidEntitlement('acme.flag=1', () => {})).toThrow(/takes no value/);
});

test('a manager enforces on add, and lists by domain', () => {
  const added = manager().addBuiltIn('host.processes.all', 'host.mounts.safe', 'resources.pids=5');
  expect(added.profile.spec.linux.resources.pids).toEqual({ limit: 5 });
  expect(
    ['host.processes.admin', 'resources.pids', 'resources.pids=6', 'debug'].map((name) => added.has(name)),
  ).toEqual([true, true, false, false]);
  expect(added.list('host').map(({ name }) => name)).toEqual(['host.mounts.safe', 'host.processes.admin']);
});

test('a failed add changes nothing', () => {
  const confined = manager().addBuiltIn('security.confined');
  const before = confined.profile.spec;
  const halfDone = voidEntitlement('acme.broken', (profile) => profile.addMaskedPaths('/x').addCapabilities('NOPE'));
  expect(() => confined.add(halfDone)).toThrow(/acme.broken: "NOPE" is not a capability/);
  expect(() => confined.addBuiltIn('network.none', 'debug')).toThrow(/conflicts/);
  expect(() => confined.add(voidEntitlement('acme.late', async () => {}))).toThrow(/async/);
  expect([confined.profile.spec, confined.list().length]).toEqual([before, 1]);
});

test('a profile has helpers for each part of a spec', () => {
  const { spec } = new OciProfile(fixture('docker-default'), host)
    .removeCapabilities('chown')
    .blockSyscalls('chmod')
    .allowSyscalls('bpf')
    .blockSyscallWithArgs('kill', [{ index: 1, op: 'SCMP_CMP_EQ', value: 9 }])
    .allowSyscallWithArgs('unshare', [{ index: 0, op: 'SCMP_CMP_EQ', value: 1024 }])
    .addNamespaces('cgroup')
    .removeNamespaces('ipc')
    .addMounts({ destination: '/cache', type: 'tmpfs' })
    .removeMounts('/data')
    .addMaskedPaths('/srv')
    .removeMaskedPaths('/proc/keys')
    .addReadonlyPaths('/opt')
    .removeReadonlyPaths('/proc/bus');
  const calls = [
    ['chmod', []],
    ['bpf', []],
    ['kill', [1, 9]],
    ['kill', [1, 2 ** 32 + 9]],
    ['kill', [1, 15]],
    ['unshare', [1024]],
    ['unshare', [1]],
  ];
  expect(calls.map((call) => mayPass(spec.linux.seccomp, ...call))).toEqual([
    false,
    true,
    false,
    false,
    true,
    true,
    false,
  ]);
  const present = JSON.stringify(spec);
  const words = ['cgroup"}', '/cache', '/srv', '/opt', 'CAP_CHOWN', '"ipc"}', '"/data', '/proc/keys', '/proc/bus'];
  expect(words.filter((word) => present.includes(word))).toEqual(words.slice(0, 4));
});

test('API rules are kept for any API, and a denial wins', () => {
  const { profile } = manager().addBuiltIn('api.access=acme.v1:all:allow', 'api.access=acme.v1:billing:deny');
  expect(
    [
      ['acme.v1', 'billing'],
      ['acme.v1', 'users'],
      ['other', 'users'],
    ].map((question) => profile.apiAccess(...question)),
  ).toEqual([
    { controlled: true, allowed: false },
    { controlled: true, allowed: true },
    { controlled: false, allowed: true },
  ]);
});
