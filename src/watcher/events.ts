// What a container's processes were seen to do. The probe and strace both give these.

export interface Actor {
  pid: number;
  program: string;
  /** As the container sees them. */
  uid: number;
  gid: number;
  /** How often it happened. */
  count: number;
}

export interface Peer {
  host: string;
  port: number;
}

export interface Call extends Actor {
  kind: 'call';
  name: string;
  /** The first arguments, as numbers. */
  args: readonly bigint[];
  errno?: string;
  /** The absolute path that it acted on. It may still hold symbolic links. */
  path?: string;
  /** The container wrote to so many paths that `path` is only their folder. */
  isAnyInFolder?: boolean;
  peer?: Peer;
  isDatagram?: boolean;
}

/** The kernel asked whether the process has a capability, in the course of a call. */
export interface CapabilityCheck extends Actor {
  kind: 'capability';
  capability: string;
  isGranted: boolean;
  name: string;
  args: readonly bigint[];
}

/** A program has started. `uid` is the user who ran it. */
export interface Exec extends Actor {
  kind: 'exec';
  /** Missing for a program that is no file in the container, as from memory. */
  path?: string;
  file?: { mode: number; uid?: number };
}

export type Event =
  | Call
  | CapabilityCheck
  | Exec
  | (Actor & ({ kind: 'dns'; message: Buffer } | { kind: 'tls'; peer: Peer } | { kind: 'out-of-memory' }));

export const placeOf = ({ host, port }: Peer) => `${host.includes(':') ? `[${host}]` : host}:${port}`;
