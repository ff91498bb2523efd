// A spec like the one that an engine would write, for a container that has none yet. It has what entitlements and
// the benchmark look at, and no more.
import type { Host } from '../core/edits/host.js';
import { CAPABILITIES, canonicalCapability, ENGINE_CAPABILITIES } from '../core/edits/process/capability-names.js';
import { ALLOW, ERRNO } from '../core/edits/seccomp/filter.js';
import { calls, MODULE_CALLS, MOUNT_CALLS } from '../core/edits/seccomp/syscall-names.js';
import { MASKED_PATHS, READ_ONLY_PATHS } from '../core/entitlements/catalogue/usual-paths.js';
import { type Mount, type Spec, toInt } from '../core/oci/spec.js';
import { deviceNumbers } from '../system/interface.js';
import { statusAt } from '../system/lookup.js';
import { PROPAGATION } from './clients/volumes.js';
import type { ContainerSettings } from './settings.js';

const ENGINE_DENIALS = [
  ...MOUNT_CALLS,
  ...MODULE_CALLS,
  ...calls('bpf perf_event_open add_key request_key keyctl userfaultfd'),
];

function capabilitiesOf({ isPrivileged, added, dropped }: ContainerSettings): string[] {
  const [more, fewer] = [added, dropped].map((names) => names.map(canonicalCapability));
  if (isPrivileged) return [...CAPABILITIES];
  const base = more?.includes('CAP_ALL') ? CAPABILITIES : fewer?.includes('CAP_ALL') ? [] : ENGINE_CAPABILITIES;
  return CAPABILITIES.filter((name) => more?.includes(name) || (base.includes(name) && !fewer?.includes(name)));
}

function mountsOf({ volumes, isPrivileged, scratch = [] }: ContainerSettings): Mount[] {
  const bind = (source: string, destination: string, ...options: string[]) => ({
    destination,
    type: 'bind',
    source,
    options: ['rbind', ...options],
  });
  const virtual = (type: string, destination: string, access = 'rw') => ({
    destination,
    type,
    source: type,
    options: [access],
  });
  const kernel = isPrivileged ? 'rw' : 'ro';
  return [
    virtual('proc', '/proc'),
    virtual('tmpfs', '/dev'),
    virtual('sysfs', '/sys', kernel),
    virtual('cgroup', '/sys/fs/cgroup', kernel),
    ...['resolv.conf', 'hosts'].map((name) => bind(`/containers/${'0'.repeat(64)}/${name}`, `/etc/${name}`, 'rw')),
    ...scratch.map((path) => virtual('tmpfs', path)),
    ...volumes.map(({ kind, source = 'anonymous', target, isReadOnly, options = [] }) =>
      bind(
        kind === 'bind' ? source : `/volumes/${source}`,
        target,
        isReadOnly ? 'ro' : 'rw',
        ...options.filter((option) => PROPAGATION.test(option)),
      ),
    ),
  ];
}

function deviceRuleOf(text: string) {
  const [type = 'a', major = '*', minor = '*', access = 'rwm'] = text.trim().split(/[\s:]+/);
  const numbers = Object.entries({ major, minor }).filter(([, number]) => number !== '*');
  return { allow: true, type, ...Object.fromEntries(numbers.map(([key, number]) => [key, Number(number)])), access };
}

export function modelOf(settings: ContainerSettings): Spec {
  const { uid, isPrivileged, shared, joined = [], devices, deviceRules = [], memory, pids } = settings;
  const bounding = capabilitiesOf(settings);
  const nodes = devices.map((text) => {
    const [path = ''] = text.split(':');
    const { rdev = 0, kind } = statusAt(path) ?? {};
    return { path, type: kind === 'block' ? 'b' : 'c', ...deviceNumbers(rdev) };
  });
  const rules = isPrivileged
    ? [{ allow: true, access: 'rwm' }]
    : nodes.map(({ path: _, ...node }, index) => ({
        allow: true,
        ...node,
        access: /:([rwm]+)$/.exec(devices[index] ?? '')?.[1] ?? 'rwm',
      }));
  const usual = { defaultAction: ALLOW, syscalls: [{ names: ENGINE_DENIALS, action: ERRNO }] };
  const seccomp = settings.seccomp === true ? !isPrivileged && usual : settings.seccomp;
  const mappings = [{ containerID: 0, hostID: 100_000, size: 65_536 }];
  return {
    ociVersion: '1.0.2',
    root: { path: '/dev/null/image', readonly: settings.isReadOnly },
    process: {
      user: { uid },
      env: settings.variables,
      cwd: settings.workdir || '/',
      capabilities: { bounding, effective: uid ? [] : bounding, permitted: uid ? [] : bounding },
      noNewPrivileges: settings.noNewPrivileges,
      ...(!isPrivileged && !settings.isUnconfined && { apparmorProfile: 'docker-default' }),
    },
    mounts: mountsOf(settings),
    annotations: settings.annotations,
    linux: {
      namespaces: ['mount', 'network', 'pid', 'ipc', 'uts', ...(settings.isRemapped ? ['user'] : [])]
        .filter((type) => !shared.includes(type))
        .map((type) => ({ type, ...(joined.includes(type) && { path: `/dev/null/another-container/${type}` }) })),
      ...(settings.isRemapped && { uidMappings: mappings, gidMappings: mappings }),
      devices: nodes,
      resources: {
        devices: [{ allow: false, access: 'rwm' }, ...rules, ...deviceRules.map(deviceRuleOf)],
        ...(memory && { memory: { limit: toInt(memory) } }),
        ...(pids && { pids: { limit: toInt(pids) } }),
      },
      ...(!isPrivileged && !settings.isUnmasked && { maskedPaths: MASKED_PATHS, readonlyPaths: READ_ONLY_PATHS }),
      ...(seccomp && { seccomp }),
    },
  };
}

/** The engine's host is not ours to judge: it may be another machine, and has root where we may not. */
export const ANY_HOST: Partial<Host> = {
  capabilities: () => CAPABILITIES,
  isRootless: () => false,
  rootUid: () => 0,
  swap: () => 'accounted',
  whyNoCgroups: undefined,
  cpusAbove: undefined,
  egressHooks: () => ({ load: {}, remove: {} }),
  apparmorLabel: (_, current) => current ?? 'generated',
};
