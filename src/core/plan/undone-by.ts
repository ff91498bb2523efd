// What can undo each kind of edit. The record for later calls and the refusals in overrides.ts both read this table, and a
// new kind of edit does not compile until it has a row.
import type { Edit, EditOf } from '../edits/edit.js';

export type Override =
  /** A process that `exec` starts brings its own settings. */
  | 'exec'
  /** `update` replaces the cgroup's limits and device rules. */
  | 'update'
  /** A process is put into another cgroup, or systemd sets the cgroup's values. */
  | 'cgroup'
  /** The runtime mounts one of the host's cgroup hierarchies, which the spec does not list. */
  | 'cgroup-mount'
  /** The runtime loads another filter than the spec's. */
  | 'seccomp-filter'
  /** One of the host's interfaces is moved into the container. */
  | 'net-device'
  /** Real-time scheduling, which no quota counts. */
  | 'real-time';

type Row<E> = readonly Override[] | ((edit: E) => readonly Override[]);

const UNDONE_BY: { [K in Edit['kind']]: Row<EditOf<K>> } = {
  'grant-capabilities': ['exec'],
  'forbid-capabilities': ['exec'],
  'keep-capabilities': ['exec'],
  'shed-capabilities': ['exec'],
  'no-new-privileges': ['exec'],
  'refuse-root': ['exec'],

  'deny-syscalls': ['seccomp-filter'],
  'deny-syscall-when': ['seccomp-filter'],
  'socket-families': ['seccomp-filter'],
  'allow-syscalls': ['seccomp-filter'],
  'allow-syscall-when': ['seccomp-filter'],

  ceiling: ({ resource }) =>
    resource === 'open-files'
      ? ['exec']
      : resource === 'cpus'
        ? ['update', 'cgroup', 'real-time']
        : ['update', 'cgroup'],
  'standard-devices': ['update', 'cgroup'],
  'read-only-devices': ['update', 'cgroup'],
  'no-wildcard-devices': ['update', 'cgroup'],
  'all-devices': ['update'],
  egress: ['cgroup'],

  'own-namespace': ({ type }) => (type === 'network' ? ['net-device'] : []),
  // These leave the container a network, so a further interface takes nothing from them.
  'leave-host-namespace': [],
  'reserve-low-ports': [],
  'host-namespace': [],

  'read-only-sys': ['cgroup-mount'],
  'read-only-cgroups': ['cgroup-mount'],
  'read-only-volumes': ['cgroup-mount'],
  'refuse-volumes': ['cgroup-mount'],
  'refuse-unsafe-mounts': ['cgroup-mount'],

  // Every later process joins the container's mount namespace, and so sees the same mounts.
  'read-only-root': [],
  'keep-writable': [],
  'no-exec-mounts': [],
  'keep-executable': [],
  'read-only-mounts': [],
  'mask-paths': [],
  'mask-matches': [],
  'read-only-paths': [],
  'add-mount': [],
  'remove-mount': [],
  'host-proc': [],
  'unmask-paths': [],
  'writable-paths': [],
  'writable-sys': [],
  'engine-api': [],
  'api-access': [],

  // These end up in the AppArmor label, which the record keeps for `exec` apart from the edits.
  'apparmor-rules': [],
  'apparmor-file': [],
};

/** Whether one of `overrides` could undo an edit. A forged record may hold a kind that has no row. */
export function isUndoneBy(edit: Edit, ...overrides: Override[]): boolean {
  const row = Object.hasOwn(UNDONE_BY, edit.kind) ? (UNDONE_BY[edit.kind] as Row<Edit>) : [];
  return (typeof row === 'function' ? row(edit) : row).some((override) => overrides.includes(override));
}
