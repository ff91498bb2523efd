// Something that a workload did or tried, and that an entitlement could take away. All evidence has this shape, and
// histories store it. `subject` is what it is about, and is explained with each kind.
import type { Resource } from '../core/edits/edit.js';

/** What a process needed a capability for. */
export type Operation =
  | { does: 'chown' | 'chmod' | 'unlink' | 'mknod' | 'chroot' | 'setcap' | 'bypass-mode' | 'exec'; path?: string }
  | { does: 'setuid' | 'setgid' | 'kill' | 'capset' | 'retain' | 'audit' | 'bypass-read-mode' | 'keep-setgid-bit' }
  | { does: 'raw-socket' | 'configure-network' | 'raise-priority' | 'lock-memory' | 'set-clock' | 'raise-limit' }
  | { does: 'bind'; port?: number }
  | { does: 'call'; name: string };

/** `change` comes from an engine's list of changed files, which does not say how. A `rename` or a `link` is `from` another path. */
export interface FileAccess {
  verb: 'create' | 'write' | 'remove' | 'change' | 'rename' | 'link';
  path: string;
  from?: string;
}

/** Who did something. It is missing where that was not seen. */
export interface Origin {
  /** The program of the process's parent. The first process and that of an exec have none in the container. */
  parent?: string;
  uid?: number;
  /** The process descends from an exec or a health check, and not from the container's first process. */
  isFromExec?: boolean;
}

/** `by` names the entitlements that stopped it. An `operation` or an `access` is missing where the use is only expected. */
export type Use = { subject: string; by?: string[] } & (
  | { kind: 'capability'; operation?: Operation }
  // A program that gains privileges, by a bit of its mode or by a file capability.
  | { kind: 'privilege'; bit?: 'setuid' | 'setgid'; capability?: string; operation?: Operation }
  // A folder or a file of the image. Where the image has `file`, that alone would do.
  // A rename or a hard link works only within one mount, so its subject is the folder that holds both of its ends.
  | { kind: 'write'; access?: FileAccess; file?: string }
  // A volume's mount point; a file of the kernel, /etc/hosts or /etc/resolv.conf.
  | { kind: 'volume' | 'system-file'; access: FileAccess }
  | { kind: 'device'; isWrite: boolean }
  // `isWritable`: it is in a volume, in /tmp or /run, or in memory. `isNew`: the container was seen to write it.
  // A library is a file that was mapped executable. Of one that is neither of the two, only the folder is kept, unless it
  // `isAmongPrograms`, in a folder that a list of programs closes. `calledAs` is the path that led to a program by a link.
  | ({
      kind: 'program' | 'library';
      isWritable: boolean;
      isNew?: boolean;
      isScript?: boolean;
      isAmongPrograms?: boolean;
      calledAs?: string;
    } & Origin)
  // A system call, or a socket's family. `capability` is one that it needs too. `isOnHost`: on the host's own network.
  | { kind: 'call'; makesUserNamespace: boolean; capability?: string }
  | { kind: 'socket'; type?: string; capability?: string; isOnHost?: boolean }
  | { kind: 'port' }
  // A name or an address with its port, or https://NAME; a name that was looked up. `aliases` are its other spellings.
  // `isUnanswered`: the lookup got no address.
  | { kind: 'destination' | 'lookup'; aliases: string[]; isUnanswered?: boolean }
  // The destination for want of which the sidecar's relay refused a connection.
  | { kind: 'host' }
  // `isRaising`: it tried to raise the limit, and did not run into it.
  | { kind: 'ceiling'; subject: Resource; isRaising?: boolean }
  // A request of the engine's API with the entitlement that it `needs`, or a connection to a `socket` that is gone.
  | { kind: 'api'; request?: string; needs?: string; socket?: string }
  // What AppArmor's log says.
  | { kind: 'apparmor' }
);

/** A use, as it was seen. */
export type ObservedAccess = Use & {
  program: string;
  count: number;
  /**
   * `failed`: it would have worked without the container's entitlements. `unknown`: the kernel does not say, as for a
   * connection that is still opening, so the entitlements themselves have to.
   */
  outcome: 'worked' | 'failed' | 'unknown';
  /** For a destination, the other names of its address. Any of them may have let the connection through. */
  namesakes?: string[];
  origin?: Origin;
  /** When it was seen, for one that is told later. */
  time?: number;
};

/** The subject of a program that is no file. */
export const IN_MEMORY = '(memory)';

export const capabilityUse = (subject: string, operation?: Operation): Use => ({
  kind: 'capability',
  subject,
  operation,
});

export const capabilitiesIn = (use: Use) =>
  use.kind === 'capability' ? [use.subject] : 'capability' in use && use.capability ? [use.capability] : [];

/** Whether a use is a rename or a hard link between two folders. */
export const isMove = (use: Use) => use.kind === 'write' && use.access?.from !== undefined;

/** All but its subject that decides what stops a use, as words. */
export function detailsOf(use: Use): string[] {
  if ('aliases' in use) return use.aliases;
  const words = [
    use.kind === 'write' && use.file,
    use.kind === 'device' && use.isWrite && 'write',
    'isWritable' in use && use.isWritable && 'writable',
    use.kind === 'call' && use.makesUserNamespace && 'new-user',
    use.kind === 'socket' && use.isOnHost && 'host',
    use.kind === 'api' && use.needs,
    'capability' in use && use.capability,
  ];
  return words.filter((word) => typeof word === 'string');
}
