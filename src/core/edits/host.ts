import type { Device, Hook, Spec } from '../oci/spec.js';
import type { TaggedEdit } from './edit.js';

export interface Ownership {
  mode: number;
  uid: number;
  gid: number;
}

/** The host's files, for looking into an image. No call follows a symbolic link at the end of its path. */
export interface HostFiles {
  status(path: string): (Ownership & { kind: string; size: number }) | undefined;
  names(folder: string, most?: number): string[];
  target(link: string): string;
}

/** What a container may reach, and the host's files and namespace that go with that. */
export interface Egress {
  destinations: string[];
  /** The sources of its /etc/resolv.conf and /etc/hosts. */
  resolvers?: string;
  hosts?: string;
  /** The network namespace that it joins, if it joins one. */
  namespace?: string;
  /** For a list without names: why it could not have any. */
  whyNoNames?: string;
}

/** The facts that bear on a process alone, which are all that exec needs. */
export interface ProcessHost {
  /** The runtime's own bounding set. */
  capabilities(): readonly string[];
  /** Whether the runtime lacks the real root's powers. */
  isRootless(): boolean;
  /** The uid, as the runtime sees uids, of the real root; none inside a user namespace that does not map it. */
  rootUid(): number | undefined;
  /** The hard limit that a container inherits. */
  openFilesLimit(): bigint;
  /** The soft limit that a container inherits. Without it, the hard one is assumed. */
  softOpenFilesLimit?(): bigint;
  /** Which runtime is to start the container, where that is known. */
  readonly runtime?: 'runc' | 'crun';
}

/** What the pure core needs to know about the machine. Each fact is asked for only when an edit needs it. */
export interface Host extends ProcessHost {
  /** As Node names it: `x64`, `arm64`, … */
  readonly architecture: string;
  isHostNamespace(type: string, path: string): boolean;
  /** Where a mount's source really is: first with symlinks resolved, then behind the host's own bind mounts. */
  locate(source: string): [string, ...string[]];
  /** A container engine's socket somewhere below `folder`. */
  engineSocketIn(folder: string): string | undefined;
  devices(): Device[];
  /** `unaccounted`: the host swaps, and cgroups cannot limit that. */
  swap(): 'accounted' | 'absent' | 'unaccounted';
  /** On cgroup v1, the millionths of a CPU that the cgroups above this one have at most, if they have a quota. */
  cpusAbove?(cgroupsPath: string | undefined): bigint | undefined;
  /** Why the runtime cannot set a cgroup's limits here, if it cannot. */
  whyNoCgroups?(): string | undefined;
  /** The lowest port that every user in the container's pod may listen on, where that is known. */
  podPortStart?(): number | undefined;
  readonly files?: HostFiles;
  /** The options, such as `noexec`, of the host's mount that holds `path`. */
  mountOptions?(path: string): readonly string[];
  /** Whether a Container Device Interface file lists `path` as part of a device. */
  isPartOfDevice?(path: string): boolean;
  /** Whether `path` lies in an image that an engine has mounted, and that is no container's root. */
  isInImage?(path: string): boolean;
  /** Has a folder made before the container starts. Missing where nothing may be written. */
  makeFolder?(path: string, like: Ownership): void;
  /** The same for an empty file, which is to be a mount point. */
  makeFile?(path: string): void;
  /** The AppArmor label for these edits, given the spec's own. Missing where profiles cannot be loaded. */
  apparmorLabel?(edits: readonly TaggedEdit[], current: string | undefined): string | undefined;
  /** The path of a socket that will filter `socket`. Missing where no filter can be run. */
  filterSocket?(socket: string): string;
  /** The hooks that filter its packets. It refuses where they would fail, and is missing where there are none. */
  egressHooks?(egress: Egress): { load: Hook; remove: Hook };
}

/** What the code that applies one edit works with. */
export interface Step<Facts = Host> {
  readonly original: Readonly<Spec>;
  /** The copy being edited. */
  readonly spec: Spec;
  readonly host: Facts;
  /** Every edit of the plan, for those that must respect another. */
  readonly edits: readonly TaggedEdit[];
  changed(field: string, text: string): void;
  warn(text: string): void;
  /** What `work` gave when any step of this plan first asked for it. A request can have thousands of edits of one kind. */
  once<T>(work: (step: Step<Facts>) => T): T;
}

export type ProcessStep = Step<ProcessHost>;
