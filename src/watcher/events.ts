// What a container's processes were seen to do. The probe and strace both give these.
import { cleanPath } from '../core/oci/paths.js';
import type { Gap } from '../evidence/gaps.js';

export interface Actor {
  pid: number;
  program: string;
  /** As the container sees them. */
  uid: number;
  gid: number;
  /** How often it happened. */
  count: number;
  /** The program of its parent, if that is in the container, and the first of its ancestors there, which may be itself. */
  lineage?: { parent?: string; ancestor: number };
}

export interface Peer {
  host: string;
  port: number;
}

/** A path as a process gave it. `start` has no symbolic link in it, and `rest` may have some. */
export interface GivenPath {
  start: string;
  rest: string;
  /** The process has a root of its own, from which an absolute link would start. */
  isChrooted?: boolean;
}

export interface Call extends Actor {
  kind: 'call';
  name: string;
  /** The first arguments, as numbers. */
  args: readonly bigint[];
  errno?: string;
  /** What it acted on, and the same as one absolute path to show. */
  given?: GivenPath;
  path?: string;
  /** What it renamed or linked to `given`. */
  source?: GivenPath;
  /** The text of the symbolic link that it made. */
  linkText?: string;
  /** What the kernel says of a file that it opened for writing. A special one is a FIFO or a device. */
  opened?: { isCreated: boolean; isSpecial: boolean };
  /** The container wrote to so many paths that `given` and `source` are only their folders. */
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

/** A program has started, or has mapped a file executable. `uid` is the user who ran it. */
export interface Exec extends Actor {
  kind: 'exec' | 'library';
  /** Missing for one that is no file in the container, as from memory. */
  given?: GivenPath;
  file?: { mode: number; uid?: number };
  /** The script that the program is the interpreter of. */
  script?: GivenPath;
  /** The path by which the process, or the script's first line, named the program. */
  calledAs?: string;
}

export type Event =
  | Call
  | CapabilityCheck
  | Exec
  | (Actor &
      (
        | { kind: 'dns'; messages: Buffer[] }
        | { kind: 'tls'; peer: Peer }
        | { kind: 'out-of-memory' }
        | { kind: 'gap'; gap: Gap }
      ));

export const pathOf = ({ start, rest }: GivenPath) => cleanPath(`${start}/${rest}`);

export const placeOf = ({ host, port }: Peer) => `${host.includes(':') ? `[${host}]` : host}:${port}`;

/** The DNS messages in what one call moved. Over TCP each follows its length, which may have been read by itself. */
export function messagesIn(bytes: Buffer): Buffer[] {
  const hasOneQuestion = (at: number) => bytes.length > at + 12 && bytes.readUInt16BE(at + 4) === 1;
  const messages: Buffer[] = [];
  for (let at = 0; hasOneQuestion(at + 2); at += 2 + bytes.readUInt16BE(at))
    messages.push(bytes.subarray(at + 2, at + 2 + bytes.readUInt16BE(at)));
  // The flags of a message are never 1, so one that follows its length cannot pass for one that does not.
  return hasOneQuestion(0) ? [bytes] : messages;
}
