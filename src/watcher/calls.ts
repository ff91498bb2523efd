// The system calls that are watched when they succeed, and where their paths are. Any call is watched when it is denied.
import {
  calls,
  IO_URING_CALLS,
  MODULE_CALLS,
  MOUNT_CALLS,
  RECENT_CALLS,
  TRACING_CALLS,
} from '../core/edits/seccomp/syscall-names.js';

/** As `enum role` in probe/event.h. */
export const ROLES = [
  ...['denied-only', 'always', 'open', 'open-how', 'symlink', 'fork', 'map-file', 'protect', 'control', 'address'],
  ...['send-to', 'send-message', 'send-messages', 'send', 'send-vector'],
  ...['receive', 'receive-vector', 'receive-message', 'receive-messages'],
] as const;

/** Each number is the place of an argument. */
export interface Shape {
  role: (typeof ROLES)[number];
  path?: number;
  /** The descriptor that the path starts at, or that stands for the path. */
  descriptor?: number;
  /** The same for what is renamed or linked to. */
  source?: number;
  sourceDescriptor?: number;
  /** The arguments that tell two calls apart. */
  numbers?: number[];
  /** A call that worked matters only if this argument has one of these bits. */
  when?: [argument: number, bits: number];
  /** What it does to its path. */
  effect?: 'make' | 'make-folder' | 'remove' | 'rename' | 'link' | 'change' | 'change-link' | 'open';
  /** The argument with its O_ or AT_ flags. */
  flags?: number;
}

export const O_WRITES = 0o1103;
const [PROT_EXEC, CLONE_NEWUSER] = [4, 0x10000000];

/** By number, the calls that the headers of a build may lack. A call with a higher number is a gap in a history. */
export const FIRST_RECENT = 424;
export const RECENT_NAMES = [...RECENT_CALLS, ...calls('file_getattr file_setattr listns rseq_slice_yield fchroot')];
export const UNKNOWN_CALL = 'unknown';

/** The calls that a built-in entitlement blocks outright. */
export const BLOCKABLE = [
  ...TRACING_CALLS,
  ...MOUNT_CALLS,
  ...MODULE_CALLS,
  ...IO_URING_CALLS,
  ...calls('personality bpf perf_event_open add_key request_key keyctl userfaultfd open_by_handle_at memfd_create'),
];

const flagged = (flags: number) => ({ flags, numbers: [flags] });
const opening = (flags: number) => ({ ...flagged(flags), effect: 'open' }) as const;
const BETWEEN_FOLDERS = { role: 'always', sourceDescriptor: 0, source: 1, descriptor: 2, path: 3 } as const;
const CHANGE_AT = { role: 'always', path: 1, descriptor: 0, effect: 'change' } as const;

const SHAPES: [names: string, shape: Shape][] = [
  // A ring's first call speaks for its busy ones.
  [BLOCKABLE.filter((name) => !/^io_uring_(?!setup)/.test(name)).join(' '), { role: 'always' }],
  [UNKNOWN_CALL, { role: 'always' }],
  ['socket socketpair', { role: 'always', numbers: [0, 1, 2] }],
  ['unshare', { role: 'always', numbers: [0] }],
  // The probe gives it a third argument: the capabilities that it asks to keep.
  ['capset', { role: 'always', numbers: [2] }],
  ['clone', { role: 'fork', numbers: [0], when: [0, CLONE_NEWUSER] }],
  ['setuid setgid', { role: 'denied-only', numbers: [0] }],
  ['setreuid setregid', { role: 'denied-only', numbers: [0, 1] }],
  ['setresuid setresgid', { role: 'denied-only', numbers: [0, 1, 2] }],
  ['prctl setrlimit', { role: 'denied-only', numbers: [0] }],
  ['prlimit64', { role: 'denied-only', numbers: [1] }],
  ['execve chroot stat lstat chdir readlink access', { role: 'denied-only', path: 0 }],
  ['execveat newfstatat statx readlinkat faccessat faccessat2', { role: 'denied-only', path: 1, descriptor: 0 }],
  ['mmap', { role: 'map-file', descriptor: 4, numbers: [2], when: [2, PROT_EXEC] }],
  ['mprotect pkey_mprotect', { role: 'protect', numbers: [2], when: [2, PROT_EXEC] }],

  ['open', { role: 'open', path: 0, ...opening(1), when: [1, O_WRITES] }],
  ['openat', { role: 'open', path: 1, descriptor: 0, ...opening(2), when: [2, O_WRITES] }],
  // The probe puts the flags in place of the struct that holds them.
  ['openat2', { role: 'open-how', path: 1, descriptor: 0, ...opening(2) }],
  ['creat', { role: 'open', path: 0, effect: 'open' }],
  ['mknod', { role: 'always', path: 0, effect: 'make' }],
  ['mknodat', { role: 'always', path: 1, descriptor: 0, effect: 'make' }],
  ['symlink', { role: 'symlink', path: 1, effect: 'make' }],
  ['symlinkat', { role: 'symlink', path: 2, descriptor: 1, effect: 'make' }],
  ['link', { role: 'always', source: 0, path: 1, effect: 'link' }],
  ['linkat', { ...BETWEEN_FOLDERS, ...flagged(4), effect: 'link' }],
  ['rename', { role: 'always', source: 0, path: 1, effect: 'rename' }],
  ['renameat', { ...BETWEEN_FOLDERS, effect: 'rename' }],
  ['renameat2', { ...BETWEEN_FOLDERS, ...flagged(4), effect: 'rename' }],
  ['mkdir', { role: 'always', path: 0, effect: 'make-folder' }],
  ['mkdirat', { role: 'always', path: 1, descriptor: 0, effect: 'make-folder' }],
  ['unlink rmdir', { role: 'always', path: 0, effect: 'remove' }],
  ['unlinkat', { role: 'always', path: 1, descriptor: 0, ...flagged(2), effect: 'remove' }],
  ['chmod', { role: 'always', path: 0, numbers: [1], effect: 'change' }],
  ['fchmod', { role: 'always', descriptor: 0, numbers: [1], effect: 'change' }],
  ['fchmodat', { ...CHANGE_AT, numbers: [2] }],
  ['fchmodat2', { ...CHANGE_AT, flags: 3, numbers: [2, 3] }],
  ['chown truncate utime utimes setxattr removexattr acct swapon', { role: 'always', path: 0, effect: 'change' }],
  ['lchown lsetxattr lremovexattr', { role: 'always', path: 0, effect: 'change-link' }],
  ['fchown fsetxattr fremovexattr', { role: 'always', descriptor: 0, effect: 'change' }],
  ['futimesat', CHANGE_AT],
  ['setxattrat removexattrat', { ...CHANGE_AT, ...flagged(2) }],
  ['utimensat', { ...CHANGE_AT, ...flagged(3) }],
  ['fchownat file_setattr', { ...CHANGE_AT, ...flagged(4) }],
  ['ioctl', { role: 'control', descriptor: 0, numbers: [1], effect: 'change' }],

  ['bind', { role: 'address', effect: 'make' }],
  ['connect', { role: 'address' }],
  ['sendto', { role: 'send-to' }],
  ['sendmsg', { role: 'send-message' }],
  ['sendmmsg', { role: 'send-messages' }],
  ['write', { role: 'send' }],
  ['writev pwritev2', { role: 'send-vector' }],
  ['read recvfrom', { role: 'receive' }],
  ['readv preadv2', { role: 'receive-vector' }],
  ['recvmsg', { role: 'receive-message' }],
  ['recvmmsg', { role: 'receive-messages' }],
];

export const WATCHED_CALLS: ReadonlyMap<string, Shape> = new Map(
  SHAPES.flatMap(([names, shape]) => calls(names).map((name) => [name, shape] as const)),
);
