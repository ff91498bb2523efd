/* Asks the kernel, from inside a container, what is allowed. Each argument is a question, NAME or NAME:VALUE, and
 * gets a line "QUESTION=ANSWER": ok, an errno's name, killed, or the text that was asked for. */
#define _GNU_SOURCE
#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <linux/perf_event.h>
#include <net/if.h>
#include <netinet/in.h>
#include <pthread.h>
#include <sched.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <sys/mount.h>
#include <sys/ptrace.h>
#include <sys/resource.h>
#include <sys/sendfile.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/sysmacros.h>
#include <sys/uio.h>
#include <sys/un.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

static char text[4096];

static long listen_on(int port) {
  struct sockaddr_in address = {.sin_family = AF_INET, .sin_port = htons(port)};
  int fd = socket(AF_INET, SOCK_STREAM, 0);
  return fd < 0 ? -1 : bind(fd, (void *)&address, sizeof address);
}

static long answer_udp(int port) {
  struct sockaddr_in address = {.sin_family = AF_INET, .sin_port = htons(port)};
  socklen_t size = sizeof address;
  int fd = socket(AF_INET, SOCK_DGRAM, 0);
  if (bind(fd, (void *)&address, size) || recvfrom(fd, &port, 1, 0, (void *)&address, &size) < 0) return -1;
  return sendto(fd, "reply", 5, 0, (void *)&address, size);
}

static long talk_over_unix(void) {
  struct sockaddr_un address = {.sun_family = AF_UNIX, .sun_path = "\0probe"};
  int server = socket(AF_UNIX, SOCK_STREAM, 0), client = socket(AF_UNIX, SOCK_STREAM, 0), pair[2];
  char byte;
  if (bind(server, (void *)&address, sizeof address) || listen(server, 1)) return -1;
  if (connect(client, (void *)&address, sizeof address) || send(client, "x", 1, 0) != 1) return -1;
  return recv(accept(server, 0, 0), &byte, 1, 0) == 1 ? socketpair(AF_UNIX, SOCK_DGRAM, 0, pair) : -1;
}

/* The status code of a request on the Docker socket. */
static long ask_engine(const char *start, const char *path) {
  struct sockaddr_un address = {.sun_family = AF_UNIX, .sun_path = "/var/run/docker.sock"};
  int fd = socket(AF_UNIX, SOCK_STREAM, 0);
  char reply[13] = "";
  if (connect(fd, (void *)&address, sizeof address)) return -1;
  dprintf(fd, "%s%s HTTP/1.1\r\nHost: engine\r\n\r\n", start, path);
  if (recv(fd, reply, 12, MSG_WAITALL) != 12) return -1;
  strcpy(text, reply + 9);
  return 0;
}

/* socket() by way of the 32-bit multiplexer. */
static long socketcall32(int family) {
  long result = -ENOSYS;
#ifdef __x86_64__
  int *args = mmap(0, 4096, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_32BIT, -1, 0);
  args[0] = family, args[1] = SOCK_STREAM;
  __asm__ volatile("int $0x80" : "=a"(result) : "a"(102), "b"(1), "c"(args) : "memory", "r8", "r9", "r10", "r11");
#endif
  errno = -(int)result;
  return (int)result;
}

static long set_mtu(void) {
  struct ifreq request = {.ifr_name = "lo"};
  int fd = socket(AF_UNIX, SOCK_DGRAM, 0);
  return ioctl(fd, SIOCGIFMTU, &request) ?: ioctl(fd, SIOCSIFMTU, &request);
}

static pid_t sleeper(void) {
  pid_t pid = fork();
  if (!pid) sleep(1), _exit(0);
  return pid;
}

static long read_line(const char *path, const char *key) {
  FILE *file = fopen(path, "r");
  char line[4096];
  if (!file) return -1;
  strcpy(text, "empty");
  while (fgets(line, sizeof line, file))
    if (!strncmp(line, key, strlen(key))) return sscanf(line + strlen(key), " %[^\n]", text), 0;
  return 0;
}

static long count_entries(const char *path) {
  DIR *folder = opendir(path);
  int count = -2;
  if (!folder) return -1;
  while (readdir(folder)) count++;
  return sprintf(text, "%d", count);
}

/* Opens a device by its numbers, "MAJOR:MINOR", wherever a node for it can be made. */
static long open_device(const char *numbers) {
  unsigned major, minor;
  sscanf(numbers, "%u:%u", &major, &minor);
  unlink("/dev/probed");
  return mknod("/dev/probed", S_IFCHR | 0600, makedev(major, minor)) ?: open("/dev/probed", O_WRONLY);
}

/* The share of one processor, in per cent, that a second of spinning gets. */
static long spin(void) {
  struct timespec start, now;
  clock_gettime(CLOCK_MONOTONIC, &start);
  do clock_gettime(CLOCK_MONOTONIC, &now);
  while ((now.tv_sec - start.tv_sec) * 1000000000L + now.tv_nsec - start.tv_nsec < 1000000000L);
  return sprintf(text, "%ld", clock() * 100 / CLOCKS_PER_SEC);
}

static long raw_call(const char *numbers) {
  unsigned long n[4] = {0};
  sscanf(numbers, "%lu:%lu:%lu:%lu", n, n + 1, n + 2, n + 3);
  return syscall(n[0], n[1], n[2], n[3]);
}

/* Runs a copy of busybox's "true" from a new file at the path, or from a memory file. */
static long run_copy(const char *path) {
  int from = open("/bin/busybox", O_RDONLY), status;
  int to = *path ? open(path, O_WRONLY | O_CREAT | O_TRUNC, 0755) : memfd_create("copy", 0);
  char place[64];
  if (to < 0) return -1;
  while (sendfile(to, from, 0, 1 << 24) > 0) {}
  sprintf(place, "/proc/self/fd/%d", to);
  if (*path) close(to);
  if (!fork()) execl(*path ? path : place, "true", NULL), _exit(errno);
  wait(&status);
  return (errno = WEXITSTATUS(status)) ? -1 : 0;
}

/* The families for which socket() or socketpair() gets past the filter, which answers EPERM or ENOSYS. */
static long open_families(void) {
  int pair[2], length = 0;
#define PASSES(call) ((call) >= 0 || (errno != EPERM && errno != ENOSYS))
  for (int family = 1; family < 64; family++)
    if (PASSES(socket(family, SOCK_DGRAM, 0)) || PASSES(socketpair(family, SOCK_DGRAM, 0, pair)))
      length += sprintf(text + length, length ? " %d" : "%d", family);
  return 0;
}

static long signal_child(void) { return kill(sleeper(), SIGTERM); }

static void *nothing(void *unused) { return unused; }

static long ask(const char *name, const char *value) {
  long count = atol(value), zeros[32] = {0};
  struct iovec span = {zeros, 8};
  struct rlimit limit = {0};
  struct perf_event_attr event = {.type = PERF_TYPE_SOFTWARE, .size = sizeof event, .exclude_kernel = 1};
  pthread_t thread;
#define IS(word) if (!strcmp(name, word))
  IS("tcp") return socket(AF_INET, SOCK_STREAM, 0);
  IS("udp") return socket(AF_INET, SOCK_DGRAM, 0);
  IS("raw") return socket(AF_INET, SOCK_RAW, IPPROTO_ICMP);
  IS("netlink") return socket(AF_NETLINK, SOCK_RAW, 0);
  IS("tcp-high-bits") return syscall(SYS_socket, AF_INET | 1L << 32, SOCK_STREAM, 0);
  IS("vsock") return socket(AF_VSOCK, SOCK_STREAM, 0);
  IS("alg") return socket(AF_ALG, SOCK_SEQPACKET, 0);
  IS("families") return open_families();
  IS("signal") return signal_child();
  IS("mkdir") return mkdir(value, 0755);
  IS("chown") return chown(value, 4321, 4321);
  IS("run-copy") return run_copy(value);
  IS("drop-root") return setgid(4321) ?: setuid(4321);
  IS("climb-back") return setuid(4321), setuid(0);
  IS("socketcall") return socketcall32(AF_INET);
  IS("unix") return talk_over_unix();
  IS("listen") return listen_on(count);
  IS("answer-udp") return answer_udp(count);
  IS("engine") return ask_engine("GET ", value);
  IS("remove") return ask_engine("DELETE /containers/", value);
  IS("net-admin") return set_mtu();
  IS("io_uring") return syscall(SYS_io_uring_setup, 1, zeros);
  IS("ptrace") return ptrace(PTRACE_SEIZE, sleeper(), 0, 0);
  IS("vm-read") return process_vm_readv(sleeper(), &span, 1, &span, 1, 0);
  IS("personality") return syscall(SYS_personality, 0x40000);
  IS("mount") return mount("probe", "/mnt", "tmpfs", 0, 0) ?: umount("/mnt");
  IS("userns") return unshare(CLONE_NEWUSER);
  IS("clone-userns") return syscall(SYS_clone, CLONE_NEWUSER | SIGCHLD, 0, 0, 0, 0) ?: (_exit(0), 0);
  IS("clone3") return syscall(SYS_clone3, zeros, 64) ?: (_exit(0), 0);
  IS("bpf") return syscall(SYS_bpf, 9999, 0, 0);
  IS("perf") return syscall(SYS_perf_event_open, &event, 0, -1, -1, 0);
  IS("keyctl") return syscall(SYS_keyctl, 0, -2, 1);
  IS("userfaultfd") return syscall(SYS_userfaultfd, 1);
  IS("by-handle") return syscall(SYS_open_by_handle_at, AT_FDCWD, zeros, 0);
  IS("thread") return (errno = pthread_create(&thread, 0, nothing, 0)) ? -1 : pthread_join(thread, 0);
  IS("mlock") return setrlimit(RLIMIT_MEMLOCK, &limit) ?: mlock(zeros, sizeof zeros);
  IS("setuid") return setuid(4321);
  IS("chroot") return chroot("/");
  IS("nice") return setpriority(PRIO_PROCESS, 0, -5);
  IS("read") return open(value, O_RDONLY);
  IS("write") return open(value, O_WRONLY | O_CREAT | O_NONBLOCK, 0666);
  IS("device") return open_device(value);
  IS("line") return read_line(value, "");
  IS("status") return read_line("/proc/self/status", strcat(strcpy((char *)zeros, value), ":"));
  IS("link") return readlink(value, text, sizeof text - 1);
  IS("entries") return count_entries(value);
  IS("uid") return sprintf(text, "%d", getuid());
  IS("file-limit") return getrlimit(RLIMIT_NOFILE, &limit) ?: sprintf(text, "%lu", limit.rlim_max);
  IS("spin") return spin();
  IS("call") return raw_call(value);
  IS("megabytes") return ((volatile char *)memset(malloc(count << 20), 1, count << 20))[count];
  IS("processes") {
    while (count--) if (sleeper() < 0) return -1;
    return 0;
  }
  fprintf(stderr, "probe: unknown question %s\n", name);
  return errno = ENOMSG, -1;
}

int main(int argc, char **argv) {
  for (int i = 1; i < argc; i++) {
    int status;
    pid_t pid = fork();
    if (pid < 0) return perror("probe: fork"), 1;
    if (!pid) {
      setpgid(0, 0);
      char *value = strdup(argv[i]), *name = strsep(&value, ":");
      long result = ask(name, value ?: "");
      dprintf(1, "%s=%s\n", argv[i], result < 0 ? strerrorname_np(errno) : *text ? text : "ok");
      _exit(0);
    }
    waitpid(pid, &status, 0);
    if (WIFSIGNALED(status)) dprintf(1, "%s=killed\n", argv[i]);
    /* What a question started must not count against the next one's limits. */
    kill(-pid, SIGKILL);
    while (waitpid(-1, 0, __WALL) > 0) {}
  }
  return 0;
}
