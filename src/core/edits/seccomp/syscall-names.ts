import { wordsOf } from '../words.js';

/** `calls('read write')` is `['read', 'write']`. */
export function calls(names: string): string[] {
  return wordsOf(names);
}

export const MOUNT_CALLS = calls(
  'mount umount umount2 pivot_root fsopen fsconfig fsmount fspick move_mount open_tree open_tree_attr mount_setattr',
);
export const MODULE_CALLS = calls('init_module finit_module delete_module');
export const TRACING_CALLS = calls('ptrace process_vm_readv process_vm_writev pidfd_getfd');
export const IO_URING_CALLS = calls('io_uring_setup io_uring_enter io_uring_register');

/** What engines' default filters block unless the container was created with the capability. */
export const CALLS_OF_CAPABILITY: Record<string, readonly string[]> = {
  CAP_BPF: ['bpf'],
  CAP_DAC_READ_SEARCH: ['open_by_handle_at'],
  CAP_IPC_LOCK: calls('mlock mlock2 mlockall munlock munlockall'),
  CAP_PERFMON: ['perf_event_open'],
  CAP_SYS_ADMIN: [
    ...MOUNT_CALLS,
    ...calls('clone clone3 unshare setns sethostname setdomainname quotactl quotactl_fd fanotify_init'),
    ...calls('bpf perf_event_open lookup_dcookie syslog'),
  ],
  CAP_SYS_BOOT: ['reboot'],
  CAP_SYS_CHROOT: ['chroot'],
  CAP_SYS_MODULE: MODULE_CALLS,
  CAP_SYS_NICE: calls('get_mempolicy set_mempolicy mbind'),
  CAP_SYS_PACCT: ['acct'],
  CAP_SYS_PTRACE: [...TRACING_CALLS, 'kcmp', 'process_madvise'],
  CAP_SYS_RAWIO: ['iopl', 'ioperm'],
  CAP_SYS_TIME: calls('settimeofday stime clock_settime clock_settime64'),
  CAP_SYS_TTY_CONFIG: ['vhangup'],
  CAP_SYSLOG: ['syslog'],
};

/** On 32-bit x86 one call stands in for many, with its real arguments out of seccomp's sight. */
export const MULTIPLEXERS: Record<string, readonly string[]> = {
  socketcall: calls(`
    socketcall socket socketpair bind connect listen accept accept4 getsockname getpeername send sendto sendmsg
    sendmmsg recv recvfrom recvmsg recvmmsg shutdown setsockopt getsockopt`),
  ipc: calls('ipc semop semget semctl semtimedop msgsnd msgrcv msgget msgctl shmat shmdt shmget shmctl'),
};

/** Calls from number 424 on, in order. Every architecture numbers these alike. */
export const RECENT_CALLS = calls(`
  pidfd_send_signal io_uring_setup io_uring_enter io_uring_register open_tree move_mount fsopen fsconfig fsmount fspick
  pidfd_open clone3 close_range openat2 pidfd_getfd faccessat2 process_madvise epoll_pwait2 mount_setattr quotactl_fd
  landlock_create_ruleset landlock_add_rule landlock_restrict_self memfd_secret process_mrelease futex_waitv
  set_mempolicy_home_node cachestat fchmodat2 map_shadow_stack futex_wake futex_wait futex_requeue statmount listmount
  lsm_get_self_attr lsm_set_self_attr lsm_list_modules mseal setxattrat getxattrat listxattrat removexattrat
  open_tree_attr`);
