import type { Edit } from '../../edits/edit.js';
import { caps } from '../../edits/process/capability-names.js';
import { calls, IO_URING_CALLS, MODULE_CALLS, MOUNT_CALLS, TRACING_CALLS } from '../../edits/seccomp/syscall-names.js';
import { family, single } from './built-in.js';
import { filesystem } from './filesystem.js';
import { keep } from './keep.js';
import { NO_USER_NAMESPACES } from './user-namespaces.js';
import { MASKED_PATHS, READ_ONLY_PATHS } from './usual-paths.js';

const KEPT = caps('CHOWN FOWNER KILL MKNOD SYS_CHROOT AUDIT_WRITE NET_BIND_SERVICE NET_RAW');

const FORBIDDEN = caps(`
  SYS_ADMIN SYS_PTRACE SYS_MODULE SYS_RAWIO SYS_RESOURCE SYSLOG SETUID SETGID SETPCAP SETFCAP FSETID DAC_OVERRIDE
  DAC_READ_SEARCH MAC_ADMIN MAC_OVERRIDE LINUX_IMMUTABLE`);

const ADMINISTRATIVE = caps(`
  SYS_BOOT SYS_NICE SYS_PACCT SYS_TTY_CONFIG SYS_TIME WAKE_ALARM AUDIT_READ AUDIT_WRITE AUDIT_CONTROL`);

// arch_prctl, madvise and prctl stay: no ordinary program starts without them.
const BLOCKED_CALLS = [
  ...TRACING_CALLS,
  ...MOUNT_CALLS,
  ...MODULE_CALLS,
  ...IO_URING_CALLS,
  ...calls('personality bpf perf_event_open add_key request_key keyctl userfaultfd open_by_handle_at'),
];

const CHANGING_USER = caps('SETUID SETGID SETPCAP DAC_OVERRIDE FSETID');

const confinement = (forbidden: string[], kept = KEPT): Edit[] => [
  { kind: 'forbid-capabilities', capabilities: forbidden },
  { kind: 'keep-capabilities', capabilities: kept },
  { kind: 'no-new-privileges' },
  { kind: 'deny-syscalls', names: BLOCKED_CALLS },
  // A new user namespace would hand back every capability.
  ...NO_USER_NAMESPACES,
  { kind: 'mask-paths', paths: MASKED_PATHS },
  { kind: 'mask-matches', pattern: '/sys/devices/system/cpu/cpu*/thermal_throttle' },
  { kind: 'read-only-paths', paths: READ_ONLY_PATHS },
  { kind: 'read-only-sys' },
  { kind: 'no-wildcard-devices' },
];

export const security = [
  ...family('security', { danger: 2 }, [
    {
      name: 'security.confined',
      summary: 'No way to gain privileges or reach into the kernel',
      guide: {
        purpose:
          'Use it for a program that runs as one user from start to end. It shuts the kernel interfaces that container escapes rely on.',
        breaks:
          'Changing user fails, and so do sudo, debuggers, mounting, user namespaces and io_uring. Root can no longer read or write files against their modes.',
        instead: 'Use security.service for an image that starts as root and changes user.',
      },
      edits: confinement(FORBIDDEN),
    },
    {
      name: 'security.view',
      summary: 'Confined, but reads any file whatever its mode',
      guide: {
        purpose: 'Use it for a backup job or a scanner that must read files of every owner.',
        breaks: 'Everything that breaks under security.confined breaks here too, except reading.',
        instead: "Use security.confined if the container's user can read the files anyway.",
      },
      // open_by_handle_at stays shut: with this capability it reads files outside the container.
      edits: [
        ...confinement(FORBIDDEN.filter((name) => name !== 'CAP_DAC_READ_SEARCH')),
        { kind: 'grant-capabilities', capabilities: caps('DAC_READ_SEARCH') },
      ],
    },
    {
      name: 'security.service',
      summary: 'Confined, but can drop from root to another user',
      guide: {
        purpose:
          'Use it for an image that starts as root, prepares its folders and changes to its own user, as PostgreSQL, MariaDB, Redis and nginx do. A process that has left root can never climb back.',
        breaks: 'Setuid programs such as sudo, debuggers, mounting, user namespaces and io_uring fail.',
        instead: 'Leave the security level out, and use security.keep to trim the capabilities.',
      },
      edits: confinement(
        FORBIDDEN.filter((name) => !CHANGING_USER.includes(name)),
        [...KEPT, ...CHANGING_USER],
      ),
    },
    {
      name: 'security.admin',
      summary: 'Administers the system: root on the host',
      guide: {
        purpose: 'Use it for a container that manages the machine itself: its modules, its clock and its mounts.',
        breaks: 'Nothing breaks, but the container is root on the host.',
        instead: 'Use a narrower grant, such as debug or network.admin, where one will do.',
      },
      edits: [
        { kind: 'grant-capabilities', capabilities: [...FORBIDDEN, ...ADMINISTRATIVE] },
        { kind: 'allow-syscalls', names: BLOCKED_CALLS },
        { kind: 'writable-paths' },
      ],
    },
  ]),
  single({
    name: 'security.memory-lock',
    summary: 'Locks memory against swapping',
    search: { danger: 0 },
    guide: {
      purpose: 'Use it for a secrets store or a database that keeps its memory out of swap.',
      breaks: 'Nothing breaks, but the container can pin as much memory as it may use.',
      instead: 'Add resources.memory to bound that.',
    },
    edits: [{ kind: 'grant-capabilities', capabilities: caps('IPC_LOCK') }],
  }),
  keep,
  ...filesystem,
  single({
    name: 'security.non-root',
    summary: 'Refuses a process that is root on the host',
    search: { needsNoTrial: true },
    guide: {
      purpose:
        "Use it to make sure that neither the container nor an exec into it starts as the host's root. Alone, it does not stop a setuid program such as sudo from reaching root later, so add security.confined.",
      breaks: 'An image that starts as root does not start, even if it would change user later.',
      instead: 'Give the container another user with --user or runAsUser, or give it a user namespace.',
    },
    edits: [{ kind: 'refuse-root' }],
  }),
];
