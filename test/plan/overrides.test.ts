import { expect, test } from 'vitest';
import { enforced, fixture } from '../support/host.js';

const annotated = (key, value = 'x') => ({ annotations: { [key]: value } });
const withVariable = (entry) => ({ process: { env: [entry] } });

test.each([
  [annotated('bundle'), 'resources.pids=9', undefined],
  [annotated('io.entitled-runc.enforced={'), 'network.none', undefined],
  [annotated('run.oci.handler', 'krun'), 'host.mounts.safe', undefined],
  [annotated('run.oci.seccomp.plugins'), 'network.user', undefined],
  [annotated('run.oci.invented-later'), 'network.user', undefined],
  [annotated('org.criu.config'), 'network.user', undefined],
  [annotated('run.oci.seccomp_bpf_data\0'), 'network.none', undefined],
  [annotated('run.oci.seccomp_bpf_data'), 'security.confined', 'resources.pids=9'],
  [annotated('org.systemd.property.MemoryMax'), 'resources.memory=1G', 'network.none'],
  [annotated('org.systemd.property.DevicePolicy'), 'host.devices.none', 'network.none'],
  [annotated('run.oci.systemd.subgroup', '../other'), 'resources.pids=9', 'network.none'],
  [annotated('run.oci.systemd.force_cgroup_v1'), 'host.devices.view', 'network.none'],
  [{ linux: { NetDevices: { eth1: {} } } }, 'network.none', 'security.confined'],
  [{ linux: { resources: { cpu: { realtimeRuntime: 1 } } } }, 'resources.cpus=1', 'resources.pids=9'],
  [{ process: { scheduler: { policy: 'SCHED_RR' } } }, 'resources.cpus=1', 'resources.pids=9'],
  [{ mounts: [{ destination: '/x', type: 'bind', source: '/etc\0/../srv' }] }, 'host.mounts.safe', undefined],
])('%j is refused under %s, and passes under %s', (spec, request, other = '') => {
  expect(() => enforced(spec, request)).toThrow(`could undo ${request}.`);
  expect(enforced(spec, other).spec).toMatchObject({ ...(spec.annotations && { annotations: spec.annotations }) });
});

test.each([
  ['run.oci.keep_original_groups', '1'],
  ['run.oci.systemd.subgroup', ''],
  ['org.systemd.property.CollectMode', "'inactive-or-failed'"],
  ['org.systemd.property.TimeoutStopUSec', 'uint64 30000000'],
])('%s, which engines set, undoes nothing', (key, value) => {
  expect(enforced(annotated(key, value), 'security.confined,resources.memory=1G').spec.annotations).toEqual({
    [key]: value,
  });
});

test.each([
  annotated('io.entitled-runc.entitlement', 'network.none'),
  annotated('io.entitled-runc/entitlements', 'debug'),
  annotated('IO.Entitled-Runc.Entitlements', '["network.none"]'),
  annotated('entitled-runc.entitlements', 'resources.memory=1G'),
  annotated('io.entiteld-runc.entitlments.web', 'nothing, network.none'),
  annotated('io.entitled-runc.entitlements.web', 'network.none'),
  annotated('ENTITLED_RUNC_ENTITLEMENTS', 'network.none'),
  annotated('entitlements', 'network.none'),
  withVariable('ENTITLED_RUNC_ENTITLEMENT=network.none'),
  withVariable('entitled_runc_entitlements=network.none'),
  withVariable('ENTITLE_RUNC_ENTITLEMENTS=network.none'),
  withVariable('ENTITLED_RUNC=network.none'),
  withVariable('io.entitled-runc.entitlements=network.none'),
])('the near miss %j is refused', (spec) => {
  expect(() => enforced(spec, '')).toThrow(/names the entitlement .* Rename it to /);
});

test.each([
  [annotated('io.entitled-runc.entitlement', 'network.nome'), 1],
  [withVariable('ENTITLEMENTS=debug'), 0],
  [withVariable('LOG_LEVEL=debug'), 0],
  [withVariable('ENTITLED_RUNC_ALLOW=debug'), 0],
  [annotated('description', 'runs under network.none'), 0],
  [fixture('podman-default'), 0],
])('%j starts, with %i warnings', (spec, count) => {
  expect(enforced(spec, '').warnings).toHaveLength(count);
});
