import type { Edit } from '../../edits/edit.js';
import { caps } from '../../edits/process/capability-names.js';
import { ENOSYS } from '../../edits/seccomp/filter.js';
import { calls, IO_URING_CALLS, MODULE_CALLS, MOUNT_CALLS, TRACING_CALLS } from '../../edits/seccomp/syscall-names.js';
import { family, single } from './built-in.js';
import { MASKED_PATHS, READ_ONLY_PATHS } from './usual-paths.js';

const CLONE_NEWUSER = 0x10000000;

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

const noUserNamespace = (name: string): Edit => ({
  kind: 'deny-syscall-when',
  name,
  args: [{ index: 0, value: CLONE_NEWUSER, valueTwo: CLONE_NEWUSER, op: 'SCMP_CMP_MASKED_EQ' }],
});

const confinement = (forbidden: string[]): Edit[] => [
  { kind: 'forbid-capabilities', capabilities: forbidden },
  { kind: 'keep-capabilities', capabilities: KEPT },
  { kind: 'no-new-privileges' },
  { kind: 'deny-syscalls', names: BLOCKED_CALLS },
  // A new user namespace would hand back every capability.
  noUserNamespace('clone'),
  noUserNamespace('unshare'),
  // seccomp cannot see clone3's flags. On ENOSYS, libc falls back to clone.
  { kind: 'deny-syscalls', names: ['clone3'], errno: ENOSYS },
  { kind: 'mask-paths', paths: MASKED_PATHS },
  { kind: 'read-only-paths', paths: READ_ONLY_PATHS },
  { kind: 'read-only-sys' },
  { kind: 'no-wildcard-devices' },
];

export const security = [
  ...family('security', [
    {
      name: 'security.confined',
      summary: 'No way to gain privileges or reach into the kernel',
      edits: confinement(FORBIDDEN),
    },
    {
      name: 'security.view',
      summary: 'Confined, but reads any file whatever its mode',
      // open_by_handle_at stays shut: with this capability it reads files outside the container.
      edits: [
        ...confinement(FORBIDDEN.filter((name) => name !== 'CAP_DAC_READ_SEARCH')),
        { kind: 'grant-capabilities', capabilities: caps('DAC_READ_SEARCH') },
      ],
    },
    {
      name: 'security.admin',
      summary: 'Administers the system: root on the host',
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
    edits: [{ kind: 'grant-capabilities', capabilities: caps('IPC_LOCK') }],
  }),
  single({
    name: 'security.fs-read-only',
    summary: 'A read-only root, with /tmp and /run writable',
    // SYS_ADMIN could remount it.
    edits: [{ kind: 'read-only-root' }, { kind: 'forbid-capabilities', capabilities: caps('SYS_ADMIN') }],
  }),
  single({
    name: 'security.non-root',
    summary: 'Refuses a process that is root on the host',
    edits: [{ kind: 'refuse-root' }],
  }),
];
