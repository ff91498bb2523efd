// The system calls that are watched when they succeed, and where their paths are. Any call is watched when it is denied.
import {
  calls,
  IO_URING_CALLS,
  MODULE_CALLS,
  MOUNT_CALLS,
  TRACING_CALLS,
} from '../core/edits/seccomp/syscall-names.js';

/** As `enum role` in probe/event.h. */
export const ROLES = [
  'denied-only',
  'always',
  'open',
  'fork',
  'address',
  'send-to',
  'send-message',
  'send',
  'receive',
  'receive-message',
] as const;

export interface Shape {
  role: (typeof ROLES)[number];
  /** The argument that is its path. */
  path?: number;
  /** The argument with the descriptor that the path starts at, or that stands for the path. */
  descriptor?: number;
  /** The arguments that tell two calls apart. */
  numbers?: number[];
  /** What it does to its path. */
  effect?: 'make' | 'make-folder' | 'remove' | 'change' | 'open';
}

/** The calls that a built-in entitlement blocks outright. */
export const BLOCKABLE = [
  ...TRACING_CALLS,
  ...MOUNT_CALLS,
  ...MODULE_CALLS,
  ...IO_URING_CALLS,
  ...calls('personality bpf perf_event_open add_key request_key keyctl userfaultfd open_by_handle_at memfd_create'),
];

const SHAPES: [names: string, shape: Shape][] = [
  // A ring's first call speaks for its busy ones.
  [BLOCKABLE.filter((name) => !/^io_uring_(?!setup)/.test(name)).join(' '), { role: 'always' }],
  ['socket socketpair', { role: 'always', numbers: [0, 1, 2] }],
  ['unshare', { role: 'always', numbers: [0] }],
  // The probe gives it a third argument: the capabilities that it asks to keep.
  ['capset', { role: 'always', numbers: [2] }],
  ['clone', { role: 'fork', numbers: [0] }],
  ['setuid setgid', { role: 'denied-only', numbers: [0] }],
  ['setreuid setregid', { role: 'denied-only', numbers: [0, 1] }],
  ['setresuid setresgid', { role: 'denied-only', numbers: [0, 1, 2] }],
  ['prctl setrlimit', { role: 'denied-only', numbers: [0] }],
  ['prlimit64', { role: 'denied-only', numbers: [1] }],
  ['execve chroot stat lstat chdir readlink access', { role: 'denied-only', path: 0 }],
  ['execveat newfstatat statx readlinkat faccessat faccessat2', { role: 'denied-only', path: 1, descriptor: 0 }],
  ['mmap', { role: 'denied-only', descriptor: 4, numbers: [2] }],

  ['open', { role: 'open', path: 0, numbers: [1], effect: 'open' }],
  ['openat', { role: 'open', path: 1, descriptor: 0, numbers: [2], effect: 'open' }],
  ['creat mknod', { role: 'always', path: 0, effect: 'make' }],
  ['mknodat', { role: 'always', path: 1, descriptor: 0, effect: 'make' }],
  ['link symlink rename', { role: 'always', path: 1, effect: 'make' }],
  ['symlinkat', { role: 'always', path: 2, descriptor: 1, effect: 'make' }],
  ['linkat renameat renameat2', { role: 'always', path: 3, descriptor: 2, effect: 'make' }],
  ['mkdir', { role: 'always', path: 0, effect: 'make-folder' }],
  ['mkdirat', { role: 'always', path: 1, descriptor: 0, effect: 'make-folder' }],
  ['unlink rmdir', { role: 'always', path: 0, effect: 'remove' }],
  ['unlinkat', { role: 'always', path: 1, descriptor: 0, effect: 'remove' }],
  ['chmod', { role: 'always', path: 0, numbers: [1], effect: 'change' }],
  ['fchmod', { role: 'always', descriptor: 0, numbers: [1], effect: 'change' }],
  ['fchmodat fchmodat2', { role: 'always', path: 1, descriptor: 0, numbers: [2], effect: 'change' }],
  [
    'chown lchown truncate utime utimes setxattr lsetxattr removexattr lremovexattr',
    { role: 'always', path: 0, effect: 'change' },
  ],
  ['fchown fsetxattr fremovexattr', { role: 'always', descriptor: 0, effect: 'change' }],
  ['fchownat utimensat futimesat', { role: 'always', path: 1, descriptor: 0, effect: 'change' }],

  ['bind', { role: 'address', effect: 'make' }],
  ['connect', { role: 'address' }],
  ['sendto', { role: 'send-to' }],
  ['sendmsg sendmmsg', { role: 'send-message' }],
  ['write', { role: 'send' }],
  ['read recvfrom', { role: 'receive' }],
  ['recvmsg', { role: 'receive-message' }],
];

export const WATCHED_CALLS: ReadonlyMap<string, Shape> = new Map(
  SHAPES.flatMap(([names, shape]) => calls(names).map((name) => [name, shape] as const)),
);
