import type { Mount, SyscallArg } from '../oci/spec.js';

export type Resource = 'memory' | 'cpus' | 'pids' | 'open-files';

/** A rule for the generated AppArmor profile. It is data, so no path or name can smuggle in another rule. */
export type AppArmorRule = { effect: 'deny' | 'audit' } & (
  | { file: string; access: string }
  | { capability: string }
  | { network: string }
);

export type ApiRule = { api: string; subset: string; access: 'allow' | 'deny' };

type Names = readonly string[];

/** An edit that can only take something away. */
export type Restriction =
  /** `keep` and `shed` trim the incoming spec and yield to a grant; `forbid` conflicts with one. */
  | { kind: 'keep-capabilities'; capabilities: Names }
  | { kind: 'shed-capabilities'; capabilities: Names }
  | { kind: 'forbid-capabilities'; capabilities: Names }
  | { kind: 'no-new-privileges' }
  | { kind: 'refuse-root' }
  | { kind: 'deny-syscalls'; names: Names; errno?: number }
  | { kind: 'deny-syscall-when'; name: string; args: readonly SyscallArg[] }
  /** No socket opens but of these families, such as `unix` and `inet`. */
  | { kind: 'socket-families'; families: Names }
  | { kind: 'own-namespace'; type: string }
  | { kind: 'leave-host-namespace'; type: string }
  | { kind: 'reserve-low-ports' }
  /** One place that the container may reach, or `none`. With any of these, it reaches no other. */
  | { kind: 'egress'; destination: string }
  | { kind: 'mask-paths'; paths: Names }
  /** Hides each path that matches, where `*` ends one part of the pattern. */
  | { kind: 'mask-matches'; pattern: string }
  | { kind: 'read-only-paths'; paths: Names }
  | { kind: 'read-only-sys' }
  | { kind: 'read-only-cgroups' }
  /** `yields`: to `keep-writable`. Without it, no path of the image stays writable, whatever else is asked. */
  | { kind: 'read-only-root'; yields?: true }
  | { kind: 'keep-writable'; path: string }
  | { kind: 'no-exec-mounts' }
  /** One file or folder of the image whose programs run, or `none`. With any of these, those in its program folders do not. */
  | { kind: 'keep-executable'; path: string }
  /** The bind mount at each of these places, where there is one. */
  | { kind: 'read-only-mounts'; destinations: Names }
  | { kind: 'read-only-volumes' }
  | { kind: 'refuse-volumes' }
  | { kind: 'refuse-unsafe-mounts' }
  | { kind: 'standard-devices' }
  | { kind: 'read-only-devices' }
  | { kind: 'no-wildcard-devices' }
  /** In bytes, millionths of a CPU, processes or files. */
  | { kind: 'ceiling'; resource: Resource; limit: number | bigint }
  | { kind: 'apparmor-rules'; rules: readonly AppArmorRule[] }
  | { kind: 'apparmor-file'; name: string }
  /** `part` is `subset:read`, `subset:write` or `none`. */
  | { kind: 'engine-api'; part: string }
  | ({ kind: 'api-access' } & ApiRule);

/** An edit that can give a container more than its spec did. */
export type Grant =
  | { kind: 'grant-capabilities'; capabilities: Names }
  | { kind: 'allow-syscalls'; names: Names }
  | { kind: 'allow-syscall-when'; name: string; args: readonly SyscallArg[] }
  | { kind: 'host-namespace'; type: string }
  | { kind: 'add-mount'; mount: Mount }
  /** A grant, because a mount may be there to cover something. */
  | { kind: 'remove-mount'; destination: string }
  | { kind: 'host-proc' }
  /** Without `paths`, all of them. */
  | { kind: 'unmask-paths'; paths?: Names }
  | { kind: 'writable-paths'; paths?: Names }
  | { kind: 'writable-sys' }
  | { kind: 'all-devices' };

export type Edit = Restriction | Grant;
export type EditOf<K extends Edit['kind']> = Extract<Edit, { kind: K }>;

/** An edit with the full name of the entitlement it came from and, if it is there for another edit's sake, that one's kind. */
export type TaggedEdit = Edit & { from: string; impliedBy?: Edit['kind'] };

const GRANTS: Record<Grant['kind'], true> = {
  'grant-capabilities': true,
  'allow-syscalls': true,
  'allow-syscall-when': true,
  'host-namespace': true,
  'add-mount': true,
  'remove-mount': true,
  'host-proc': true,
  'unmask-paths': true,
  'writable-paths': true,
  'writable-sys': true,
  'all-devices': true,
};

export function widens(edit: Edit): boolean {
  return edit.kind in GRANTS;
}

export function editsOfKind<K extends Edit['kind'], E extends Edit>(edits: readonly E[], ...kinds: K[]) {
  return edits.filter((edit): edit is E & EditOf<K> => kinds.includes(edit.kind as K));
}
