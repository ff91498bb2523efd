// A spec like the one that an engine would write, for a container that has none yet. It has what entitlements and
// the benchmark look at, and no more.
import type { Host } from '../edits/host.js';
import { CAPABILITIES, canonicalCapability, caps } from '../edits/process/capability-names.js';
import { ALLOW, ERRNO } from '../edits/seccomp/filter.js';
import { calls, MODULE_CALLS, MOUNT_CALLS } from '../edits/seccomp/syscall-names.js';
import type { Volume } from '../engines/clients/volumes.js';
import { MASKED_PATHS, READ_ONLY_PATHS } from '../entitlements/catalogue/usual-paths.js';
import { type Mount, type Spec, toInt } from '../oci/spec.js';
import { deviceNumbers } from '../system/interface.js';
import { statusAt } from '../system/lookup.js';

export interface ContainerSettings {
  uid: number;
  isPrivileged: boolean;
  added: string[];
  dropped: string[];
  noNewPrivileges: boolean;
  hasSeccomp: boolean;
  isReadOnly: boolean;
  /** The types of the host's namespaces that it shares. */
  shared: string[];
  volumes: Volume[];
  devices: string[];
  memory?: bigint;
  pids?: bigint;
  variables: string[];
  annotations: Record<string, string>;
}

export const ENGINE_CAPABILITIES = caps(
  'CHOWN DAC_OVERRIDE FSETID FOWNER MKNOD NET_RAW SETGID SETUID SETFCAP SETPCAP NET_BIND_SERVICE SYS_CHROOT KILL AUDIT_WRITE',
);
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

function mountsOf({ volumes, isPrivileged }: ContainerSettings): Mount[] {
  const bind = (source: string, destination: string, access = 'rw') => ({
    destination,
    type: 'bind',
    source,
    options: ['rbind', access],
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
    ...['resolv.conf', 'hosts'].map((name) => bind(`/containers/${'0'.repeat(64)}/${name}`, `/etc/${name}`)),
    ...volumes.map(({ kind, source = 'anonymous', target, isReadOnly }) =>
      bind(kind === 'bind' ? source : `/volumes/${source}`, target, isReadOnly ? 'ro' : 'rw'),
    ),
  ];
}

export function modelOf(settings: ContainerSettings): Spec {
  const { uid, isPrivileged, shared, devices, memory, pids } = settings;
  const bounding = capabilitiesOf(settings);
  const nodes = devices.map((path) => {
    const { rdev = 0, kind } = statusAt(path) ?? {};
    return { path, type: kind === 'block' ? 'b' : 'c', ...deviceNumbers(rdev) };
  });
  const rules = isPrivileged
    ? [{ allow: true, access: 'rwm' }]
    : nodes.map(({ path: _, ...node }) => ({ allow: true, ...node, access: 'rwm' }));
  const seccomp = { defaultAction: ALLOW, syscalls: [{ names: ENGINE_DENIALS, action: ERRNO }] };
  return {
    ociVersion: '1.0.2',
    root: { path: '/dev/null/image', readonly: settings.isReadOnly },
    process: {
      user: { uid },
      env: settings.variables,
      capabilities: { bounding, effective: uid ? [] : bounding, permitted: uid ? [] : bounding },
      noNewPrivileges: settings.noNewPrivileges,
      ...(!isPrivileged && { apparmorProfile: 'docker-default' }),
    },
    mounts: mountsOf(settings),
    annotations: settings.annotations,
    linux: {
      namespaces: ['mount', 'network', 'pid', 'ipc', 'uts']
        .filter((type) => !shared.includes(type))
        .map((type) => ({ type })),
      devices: nodes,
      resources: {
        devices: [{ allow: false, access: 'rwm' }, ...rules],
        ...(memory && { memory: { limit: toInt(memory) } }),
        ...(pids && { pids: { limit: toInt(pids) } }),
      },
      ...(!isPrivileged && { maskedPaths: MASKED_PATHS, readonlyPaths: READ_ONLY_PATHS }),
      ...(!isPrivileged && settings.hasSeccomp && { seccomp }),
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
