/* Loads the probe, and prints its events as lines of JSON until its input ends. The probe goes when this process does.
 *
 * Each line of input is an order:
 *   name NUMBER NAME                         a system call that is newer than the headers of this build
 *   call NAME FIELD...                       how to read a system call, as in struct call
 *   light                                    have no hook on every system call
 *   start HOOK...                            load and attach, with the first of these hooks for capabilities that works
 *   ignore CGROUP, forget CGROUP             gather nothing for a cgroup, or drop what is known of it
 *   sync                                     print all that has happened so far, and then {"synced":true}
 *
 * With the argument "lock", it only locks its descriptor 3 for the process that lent it that, which Node cannot do.
 */
#define _GNU_SOURCE
#include <bpf/bpf.h>
#include <bpf/btf.h>
#include <bpf/libbpf.h>
#include <errno.h>
#include <malloc.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/file.h>
#include <sys/random.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>
#include "event.h"
#include "probe.skel.h"

#define ROUND_MS 200
#define BATCH 1024
#define EXIT_LOCKED 3

/* Debian 13's static libelf calls these and lacks them. They are for a tree that stays empty, as libbpf never adds to it. */
__attribute__((weak)) void eu_search_tree_init(void *tree) { (void)tree; }
__attribute__((weak)) void eu_search_tree_fini(void *tree, void *free_node) { (void)tree, (void)free_node; }

/* By number, from the kernel's headers. */
static const char *names[MOST_CALLS] = {
#include "call-names.h"
};

static struct call calls[MOST_CALLS];
static bool is_light;
static struct probe *probe;
static struct ring_buffer *arrivals, *events;

/* Names and paths come from containers, so they are printed in hexadecimal. */
static void print_bytes(const char *key, const void *start, size_t length) {
  const unsigned char *bytes = start;
  printf(",\"%s\":\"", key);
  for (size_t at = 0; at < length; at++) putchar_unlocked("0123456789abcdef"[bytes[at] >> 4]), putchar_unlocked("0123456789abcdef"[bytes[at] & 15]);
  putchar('"');
}

static int print_arrival(void *unused, void *data, size_t size) {
  (void)unused, (void)size;
  const struct arrival *arrival = data;
  char path[sizeof arrival->names];
  size_t length = 0;
  for (int depth = 0; depth < MOST_DEPTH; depth++) length = (size_t)(stpcpy(path + length, arrival->names[depth]) + 1 - path);
  printf("{\"cgroup\":\"%llu\",\"isWhole\":%llu", arrival->cgroup, arrival->is_whole);
  print_bytes("names", path, length);
  puts("}");
  return 0;
}

static int print_event(void *unused, void *data, size_t size) {
  (void)unused;
  const struct event *event = data;
  const char *name = event->call < MOST_CALLS ? names[event->call] : NULL;
  const __u64 *args = event->args;
  const __u16 *lengths = event->lengths;
  printf("{\"cgroup\":\"%llu\",\"key\":\"%llx\",\"kind\":%u,\"call\":\"%s\",\"number\":%u,\"result\":%d,\"detail\":%u,\"flags\":%u,"
         "\"pid\":%u,\"uid\":%u,\"gid\":%u,\"owner\":%u,\"ancestor\":%u,\"lengths\":[%u,%u,%u,%u],\"args\":\"%llu %llu %llu %llu %llu\"",
         event->cgroup, event->key, event->kind, name ? name : "", event->call, event->result, event->detail, event->flags, event->pid,
         event->uid, event->gid, event->owner, event->ancestor, lengths[0], lengths[1], lengths[2], lengths[3], args[0], args[1], args[2],
         args[3], args[4]);
  print_bytes("program", event->program, strnlen(event->program, sizeof event->program));
  print_bytes("parent", event->parent, strnlen(event->parent, sizeof event->parent));
  print_bytes("address", event->address, event->address[0] ? sizeof event->address : 0);
  print_bytes("text", event + 1, size - sizeof *event);
  puts("}");
  return 0;
}

static void print_losses(void) {
  int map = bpf_map__fd(probe->maps.containers);
  struct container container;
  __u64 id;
  probe->bss->has_losses = false;
  for (int more = !bpf_map_get_next_key(map, NULL, &id); more; more = !bpf_map_get_next_key(map, &id, &id))
    if (!bpf_map_lookup_elem(map, &id, &container) && container.lost)
      printf("{\"cgroup\":\"%llu\",\"lost\":%llu}\n", id, container.lost);
}

static void print_repeats(void) {
  static __u64 keys[BATCH];
  static __u32 counts[BATCH];
  __u64 cursor;
  for (int error = 0, is_first = 1; !error; is_first = 0) {
    __u32 count = BATCH;
    error = bpf_map_lookup_and_delete_batch(bpf_map__fd(probe->maps.repeats), is_first ? NULL : &cursor, &cursor, keys, counts, &count, NULL);
    if (error && errno != ENOENT) perror("cannot read the probe's events"), exit(1);
    for (__u32 index = 0; index < count; index++)
      if (counts[index]) printf("{\"key\":\"%llx\",\"repeats\":%u}\n", keys[index], counts[index]);
  }
}

/* Takes every event out of the kernel. Only then do containers get their next share. */
static void drain(void) {
  /* First, so that every event that is counted here is told by the end of this round. */
  print_repeats();
  ring_buffer__consume(events);
  ring_buffer__consume(arrivals);
  probe->bss->round_number++;
  memset(probe->bss->senders, 0, sizeof probe->bss->senders);
  if (probe->bss->has_losses) print_losses();
  if (probe->bss->has_strangers) probe->bss->has_strangers = false, puts("{\"strangers\":true}");
}

static void age_resolvers(void) {
  probe->bss->has_resolvers = false;
  for (int slot = 0; slot < SLOTS; slot++)
    if (probe->bss->resolvers[slot] && --probe->bss->resolvers[slot]) probe->bss->has_resolvers = true;
}

static __u32 namespace_at(const char *path) {
  struct stat status;
  if (stat(path, &status)) perror(path), exit(1);
  return (__u32)status.st_ino;
}

/* As Traffic in src/watcher/probe.ts. */
static const char *choose_traffic(void) {
  if (!is_light) return "calls";
  struct btf *types = btf__load_vmlinux_btf();
  bool has_tracepoints = types && btf__find_by_name_kind(types, "btf_trace_sock_send_length", BTF_KIND_TYPEDEF) > 0;
  btf__free(types);
  return has_tracepoints ? "sockets" : "udp";
}

/* The links stay open until this process ends. A kernel may have no IPv6. */
static bool attach_to_udp(void) {
  bool has_ipv6 = !access("/proc/sys/net/ipv6", F_OK);
  struct bpf_program *send = probe->progs.after_udp_send, *receive = probe->progs.after_udp_receive;
  return bpf_program__attach_kprobe(send, true, "udp_sendmsg") && bpf_program__attach_kprobe(receive, true, "udp_recvmsg") &&
         (!has_ipv6 || (bpf_program__attach_kprobe(send, true, "udpv6_sendmsg") && bpf_program__attach_kprobe(receive, true, "udpv6_recvmsg")));
}

static bool attach(const char *hook, const char *traffic, bool sees_refused) {
  probe__destroy(probe);
  if (!(probe = probe__open())) return false;
  memcpy((void *)probe->rodata->calls, calls, sizeof calls);
  probe->rodata->host_mounts = namespace_at("/proc/1/ns/mnt");
  probe->rodata->own_mounts = namespace_at("/proc/self/ns/mnt");
  probe->rodata->own_pids = namespace_at("/proc/self/ns/pid");
  if (getrandom(&probe->rodata->seed, sizeof probe->rodata->seed, 0) < 0) return false;
  bpf_program__set_autoload(probe->progs.on_capability, !strcmp(hook, "tracepoint"));
  bpf_program__set_autoload(probe->progs.after_capability, !strcmp(hook, "fexit"));
  bpf_program__set_autoload(probe->progs.before_capability, !strcmp(hook, "kprobe"));
  bool by_sockets = !strcmp(traffic, "sockets"), by_udp = !strcmp(traffic, "udp");
  probe->rodata->is_light = is_light;
  bpf_program__set_autoload(probe->progs.after_call, !is_light);
  bpf_program__set_autoload(probe->progs.after_execve, is_light && sees_refused);
  bpf_program__set_autoload(probe->progs.on_connect, is_light);
  bpf_program__set_autoload(probe->progs.after_send, by_sockets);
  bpf_program__set_autoload(probe->progs.after_receive, by_sockets);
  bpf_program__set_autoload(probe->progs.after_udp_send, by_udp);
  bpf_program__set_autoload(probe->progs.after_udp_receive, by_udp);
  return !probe__load(probe) && !probe__attach(probe) && (!by_udp || attach_to_udp());
}

static void start(char *hooks) {
  /* Only the last failure is worth telling. */
  libbpf_print_fn_t usual = libbpf_set_print(NULL);
  const char *traffic = choose_traffic(), *hook = strtok(hooks, " ");
  bool sees_refused = false;
  for (const char *next; hook; hook = next) {
    if (!(next = strtok(NULL, " "))) libbpf_set_print(usual);
    if ((sees_refused = attach(hook, traffic, true)) || (is_light && attach(hook, traffic, false))) break;
  }
  if (!hook || !(events = ring_buffer__new(bpf_map__fd(probe->maps.events), print_event, NULL, NULL)) ||
      !(arrivals = ring_buffer__new(bpf_map__fd(probe->maps.arrivals), print_arrival, NULL, NULL)))
    perror("cannot load the probe"), exit(1);
  /* libbpf has read all of the kernel's types, and no longer needs them. */
  malloc_trim(0);
  printf("{\"hook\":\"%s\",\"traffic\":\"%s\",\"seesRefused\":%d}\n", hook, traffic, sees_refused);
}

static void obey(char *order) {
  char name[64];
  struct call call;
  __u64 id;
  if (!probe && sscanf(order, "name %llu %63s", &id, name) == 2 && id < MOST_CALLS) {
    names[id] = strdup(name);
  } else if (!probe && sscanf(order, "call %63s %hhu %hhd %hhd %hhd %hhd %hhu %hhu %u", name, &call.role, &call.path, &call.descriptor,
                              &call.source, &call.source_descriptor, &call.numbers, &call.masked, &call.mask) == 9) {
    for (int number = 0; number < MOST_CALLS; number++)
      if (names[number] && !strcmp(names[number], name)) calls[number] = call;
  } else if (!probe && !strcmp(order, "light")) {
    is_light = true;
  } else if (!probe && !strncmp(order, "start ", 6)) {
    start(order + 6);
  } else if (probe && sscanf(order, "ignore %llu", &id) == 1) {
    bpf_map_update_elem(bpf_map__fd(probe->maps.containers), &id, &(struct container){.is_ignored = 1}, BPF_ANY);
  } else if (probe && sscanf(order, "forget %llu", &id) == 1) {
    bpf_map_delete_elem(bpf_map__fd(probe->maps.containers), &id);
  } else if (probe && !strcmp(order, "sync")) {
    drain();
    puts("{\"synced\":true}");
  } else {
    fprintf(stderr, "cannot obey the order %s\n", order), exit(2);
  }
}

static void read_orders(void) {
  static char input[4096];
  static size_t length;
  ssize_t got = read(0, input + length, sizeof input - length);
  if (got <= 0) exit(0);
  length += (size_t)got;
  for (char *end; (end = memchr(input, '\n', length));) {
    *end = 0;
    obey(input);
    length -= (size_t)(end + 1 - input);
    memmove(input, end + 1, length);
  }
}

static long long now_ms(void) {
  struct timespec time;
  clock_gettime(CLOCK_MONOTONIC, &time);
  return time.tv_sec * 1000LL + time.tv_nsec / 1000000;
}

int main(int count, char **words) {
  if (count > 1 && !strcmp(words[1], "lock")) return !flock(3, LOCK_EX | LOCK_NB) ? 0 : errno == EWOULDBLOCK ? EXIT_LOCKED : (perror("flock"), 1);
  for (int number = 0; number < MOST_CALLS; number++) calls[number] = (struct call){DENIED_ONLY, -1, -1, -1, -1, 0, 0, 0};
  while (!arrivals) read_orders();
  for (long long next = now_ms();;) {
    if (now_ms() >= next) {
      drain();
      age_resolvers();
      puts("{\"round\":true}");
      next = now_ms() + ROUND_MS;
    }
    if (fflush(stdout)) return 1;
    struct pollfd waiting[] = {{.fd = 0, .events = POLLIN}, {.fd = ring_buffer__epoll_fd(arrivals), .events = POLLIN}};
    long long left = next - now_ms();
    poll(waiting, 2, left > 0 ? (int)left : 0);
    if (waiting[0].revents) read_orders();
    if (waiting[1].revents) ring_buffer__consume(arrivals);
  }
}
