// Every system call of the kernel's is either followed by the watcher, or listed here with the reason that it need not be.
import { expect, test } from 'vitest';
import { partsOfSample } from '../../src/advisor/entries.js';
import { callsRestrictedBy } from '../../src/core/edits/seccomp/rules.js';
import { calls } from '../../src/core/edits/seccomp/syscall-names.js';
import { emptyPolicy } from '../../src/core/policy/policy.js';
import { localHost } from '../../src/system/facts.js';
import { RECENT_NAMES, WATCHED_CALLS } from '../../src/watcher/calls.js';
import { needing } from '../harness/needs.mjs';
import { rootPath } from '../harness/roots.mjs';
import { generate } from './generate.mjs';
import { allCalls, callsInHeaders } from './syscall-table.mjs';

const IRRELEVANT = {
  'It only reads or asks': `stat lstat fstat newfstatat statx access faccessat faccessat2 readlink readlinkat getdents
    getdents64 getcwd statfs fstatfs ustat sysfs getxattr lgetxattr fgetxattr getxattrat listxattr llistxattr flistxattr
    listxattrat file_getattr name_to_handle_at statmount listmount listns cachestat mincore uname sysinfo times getrusage
    gettimeofday time clock_gettime clock_getres getpid getppid gettid getuid geteuid getgid getegid getresuid getresgid
    getgroups getpgid getpgrp getsid getpriority getrlimit getitimer getcpu getrandom capget get_robust_list
    get_thread_area get_mempolicy sched_getparam sched_getscheduler sched_getaffinity sched_getattr
    sched_get_priority_max sched_get_priority_min sched_rr_get_interval ioprio_get getsockname getpeername getsockopt
    lsm_get_self_attr lsm_list_modules inotify_init inotify_init1 inotify_add_watch inotify_rm_watch`,
  'It works on a descriptor or a mapping whose opening was followed': `close close_range lseek pread64 pwrite64 preadv
    pwritev sendfile splice tee vmsplice ftruncate fallocate fsync fdatasync sync syncfs sync_file_range msync readahead
    fadvise64 flock fcntl dup dup2 dup3 fchdir io_setup io_destroy io_submit io_cancel io_getevents io_pgetevents
    io_uring_enter io_uring_register listen accept accept4 shutdown`,
  'It can fail between two filesystems anyway, so every caller falls back to reading and writing': 'copy_file_range',
  "It changes only the process's own state, or waits": `brk munmap mremap madvise remap_file_pages mseal munlock munlockall
    map_shadow_stack pkey_alloc pkey_free memfd_secret membarrier set_mempolicy set_mempolicy_home_node chdir umask
    rt_sigaction rt_sigprocmask rt_sigreturn rt_sigpending rt_sigtimedwait rt_sigsuspend sigaltstack signalfd signalfd4
    pause nanosleep clock_nanosleep alarm setitimer timer_create timer_settime timer_gettime timer_getoverrun timer_delete
    timerfd_create timerfd_settime timerfd_gettime poll ppoll select pselect6 epoll_create epoll_create1 epoll_ctl
    epoll_wait epoll_pwait epoll_pwait2 eventfd eventfd2 pipe pipe2 futex futex_waitv futex_wake futex_wait futex_requeue
    sched_yield rseq rseq_slice_yield set_robust_list set_tid_address set_thread_area arch_prctl modify_ldt restart_syscall
    exit exit_group wait4 waitid setpgid setsid pidfd_open process_mrelease uretprobe uprobe landlock_create_ruleset
    landlock_add_rule lsm_set_self_attr`,
  'It makes a process, which only a ceiling stops': 'fork vfork',
  'Where ours refuses it, the C library calls clone, which is followed': 'clone3',
  'The start of a program has a hook of its own': 'execve execveat',
  'All that an entitlement can take from it is a capability, whose use has a hook of its own': `setuid setgid setreuid
    setregid setresuid setresgid setfsuid setfsgid setgroups chroot fchroot prctl seccomp landlock_restrict_self setrlimit
    prlimit64 kill tkill tgkill rt_sigqueueinfo rt_tgsigqueueinfo pidfd_send_signal kcmp process_madvise setpriority
    sched_setparam sched_setscheduler sched_setaffinity sched_setattr ioprio_set mlock mlock2 mlockall mbind migrate_pages
    move_pages setsockopt setns sethostname setdomainname settimeofday clock_settime adjtimex clock_adjtime syslog reboot
    kexec_load kexec_file_load swapoff vhangup iopl ioperm quotactl quotactl_fd fanotify_init fanotify_mark shmget shmat
    shmdt shmctl semget semop semtimedop semctl msgget msgsnd msgrcv msgctl mq_open mq_unlink mq_timedsend
    mq_timedreceive mq_notify mq_getsetattr`,
  'Linux has removed it, or never had it': `uselib _sysctl create_module get_kernel_syms query_module nfsservctl getpmsg putpmsg
    afs_syscall tuxcall security vserver lookup_dcookie epoll_ctl_old epoll_wait_old`,
};

const irrelevant = Object.values(IRRELEVANT).flatMap(calls);
const isFollowed = (name) => (WATCHED_CALLS.get(name)?.role ?? 'denied-only') !== 'denied-only';

needing(
  'root',
  'gcc',
  'debian-13',
)("the kernel's system calls", () => {
  test('each is followed or irrelevant, and none is both', () => {
    const all = new Set([...callsInHeaders().keys(), ...callsInHeaders(rootPath('debian-13')).keys(), ...RECENT_NAMES]);
    expect(all.size).toBeGreaterThan(300);
    expect([...all].filter((name) => isFollowed(name) === irrelevant.includes(name))).toEqual([]);
  });

  test('the generated programs use every call that is followed for its path, its mapping or its address', () => {
    const used = new Set(
      Array.from({ length: 1000 }, (_, at) => generate(at + 1).program.steps.map(({ name }) => name)).flat(),
    );
    const known = allCalls();
    const isShaped = ({ role, effect }) => effect || !['denied-only', 'always', 'fork'].includes(role);
    const unused = [...WATCHED_CALLS].filter(([name, shape]) => known.has(name) && isShaped(shape) && !used.has(name));
    // These two act on the whole host.
    expect(unused.map(([name]) => name)).toEqual(['acct', 'swapon']);
  });

  test('the recent ones have the numbers that the headers give them', () => {
    const recent = [...callsInHeaders(rootPath('debian-13'))]
      .filter(([, number]) => number >= 424)
      .sort((a, b) => a[1] - b[1]);
    expect(recent.length).toBeGreaterThan(30);
    expect(RECENT_NAMES.slice(0, recent.length)).toEqual(recent.map(([name]) => name));
  });

  test('no built-in entitlement blocks one that is not followed, but for those that need one that is', () => {
    const circumstances = { policy: emptyPolicy(''), host: localHost() };
    const edits = circumstances.policy.catalogue.entries
      .flatMap((entry) => partsOfSample(entry, circumstances) ?? [])
      .flatMap((part) => part.edits);
    const unfollowed = new Set(edits.flatMap(callsRestrictedBy).filter((name) => !isFollowed(name)));
    // Only a 32-bit program has socketcall, and its history says that it lacks that program's calls.
    expect([...unfollowed].sort()).toEqual(['clone3', 'io_uring_enter', 'io_uring_register', 'socketcall']);
  });
});
