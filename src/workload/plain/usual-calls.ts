// The system calls that a plain seccomp profile starts from. Such a profile takes the place of the engine's own, so it must
// allow nothing that Docker's blocks, and a test holds it to that.
import { calls } from '../../core/edits/seccomp/syscall-names.js';

const FILES = `
  open openat openat2 creat close close_range dup dup2 dup3 fcntl fcntl64 flock ioctl lseek _llseek pipe pipe2 memfd_create
  read readv pread64 preadv preadv2 readahead write writev pwrite64 pwritev pwritev2 sendfile sendfile64 splice tee copy_file_range
  truncate truncate64 ftruncate ftruncate64 fallocate fadvise64 fadvise64_64 arm_fadvise64_64
  sync syncfs fsync fdatasync sync_file_range sync_file_range2 arm_sync_file_range
  stat stat64 lstat lstat64 fstat fstat64 newfstatat fstatat64 statx statfs statfs64 fstatfs fstatfs64
  access faccessat faccessat2 getcwd chdir fchdir getdents getdents64 readlink readlinkat umask
  mkdir mkdirat rmdir mknod mknodat link linkat symlink symlinkat unlink unlinkat rename renameat renameat2
  chmod fchmod fchmodat chown chown32 lchown lchown32 fchown fchown32 fchownat
  utime utimes futimesat utimensat utimensat_time64
  getxattr lgetxattr fgetxattr setxattr lsetxattr fsetxattr listxattr llistxattr flistxattr removexattr lremovexattr fremovexattr`;

const WAITING = `
  select _newselect pselect6 pselect6_time64 poll ppoll ppoll_time64 eventfd eventfd2
  epoll_create epoll_create1 epoll_ctl epoll_wait epoll_pwait epoll_pwait2
  inotify_init inotify_init1 inotify_add_watch inotify_rm_watch fanotify_mark
  io_setup io_destroy io_submit io_cancel io_getevents io_pgetevents io_pgetevents_time64
  futex futex_time64 futex_waitv get_robust_list set_robust_list`;

const MEMORY = `
  brk mmap mmap2 munmap mremap mprotect madvise mincore msync remap_file_pages membarrier memfd_secret
  mlock mlock2 mlockall munlock munlockall`;

const PROCESSES = `
  fork vfork execve execveat exit exit_group wait4 waitid waitpid restart_syscall rseq set_tid_address
  prctl arch_prctl modify_ldt get_thread_area set_thread_area set_tls cacheflush seccomp
  landlock_create_ruleset landlock_add_rule landlock_restrict_self ptrace process_mrelease
  getpid getppid gettid getpgid getpgrp setpgid getsid setsid pidfd_open uname sysinfo getcpu getrandom
  getrlimit ugetrlimit setrlimit prlimit64 getrusage times getpriority setpriority ioprio_get ioprio_set
  sched_yield sched_getaffinity sched_setaffinity sched_getattr sched_setattr sched_getparam sched_setparam sched_getscheduler
  sched_setscheduler sched_get_priority_max sched_get_priority_min sched_rr_get_interval sched_rr_get_interval_time64`;

const USERS = `
  capget capset getuid getuid32 geteuid geteuid32 getresuid getresuid32 getgid getgid32 getegid getegid32 getresgid getresgid32
  setuid setuid32 setreuid setreuid32 setresuid setresuid32 setfsuid setfsuid32 getgroups getgroups32 setgroups setgroups32
  setgid setgid32 setregid setregid32 setresgid setresgid32 setfsgid setfsgid32`;

const SIGNALS_AND_TIME = `
  kill tkill tgkill pidfd_send_signal pause alarm sigaltstack signalfd signalfd4 sigprocmask sigreturn
  rt_sigaction rt_sigprocmask rt_sigreturn rt_sigpending rt_sigsuspend rt_sigtimedwait rt_sigtimedwait_time64 rt_sigqueueinfo
  rt_tgsigqueueinfo time gettimeofday nanosleep getitimer setitimer adjtimex clock_adjtime clock_adjtime64
  clock_gettime clock_gettime64 clock_getres clock_getres_time64 clock_nanosleep clock_nanosleep_time64
  timer_create timer_delete timer_getoverrun timer_gettime timer_gettime64 timer_settime timer_settime64
  timerfd_create timerfd_gettime timerfd_gettime64 timerfd_settime timerfd_settime64`;

const MESSAGES = `
  socketcall socketpair bind listen accept accept4 connect shutdown getsockname getpeername getsockopt setsockopt
  send sendto sendmsg sendmmsg recv recvfrom recvmsg recvmmsg recvmmsg_time64
  ipc shmget shmat shmdt shmctl semget semop semctl semtimedop semtimedop_time64 msgget msgsnd msgrcv msgctl
  mq_open mq_unlink mq_notify mq_getsetattr mq_timedsend mq_timedsend_time64 mq_timedreceive mq_timedreceive_time64`;

export const USUAL_CALLS = [FILES, WAITING, MEMORY, PROCESSES, USERS, SIGNALS_AND_TIME, MESSAGES].flatMap(calls);
