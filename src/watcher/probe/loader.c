/* Loads the probe, and prints its events as lines of JSON until its input ends. The probe goes when this process does.
 *
 * Each line of input is an order:
 *   call NAME ROLE PATH DESCRIPTOR NUMBERS   how to read a system call, as in struct call. All come before "start"
 *   start                                    load and attach
 *   ignore CGROUP, forget CGROUP             gather nothing for a cgroup, or drop what is known of it
 *   sync                                     print all that has happened so far, and then {"synced":true}
 */
#define _GNU_SOURCE
#include <bpf/bpf.h>
#include <bpf/libbpf.h>
#include <errno.h>
#include <malloc.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/random.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>
#include "event.h"
#include "probe.skel.h"

#define ROUND_MS 200
#define BATCH 256

/* Debian 13's static libelf calls these and lacks them. They are for a tree that stays empty, as libbpf never adds to it. */
__attribute__((weak)) void eu_search_tree_init(void *tree) { (void)tree; }
__attribute__((weak)) void eu_search_tree_fini(void *tree, void *free_node) { (void)tree, (void)free_node; }

/* By number, from the kernel's headers. */
static const char *const NAMES[MOST_CALLS] = {
#include "call-names.h"
};

static struct call calls[MOST_CALLS];
static struct probe *probe;
static struct ring_buffer *arrivals;

/* Names and paths come from containers, so they are printed in hexadecimal. */
static void print_bytes(const char *key, const void *start, size_t length) {
  const unsigned char *bytes = start;
  while (length && !bytes[length - 1]) length--;
  printf(",\"%s\":\"", key);
  for (size_t at = 0; at < length; at++) putchar_unlocked("0123456789abcdef"[bytes[at] >> 4]), putchar_unlocked("0123456789abcdef"[bytes[at] & 15]);
  putchar('"');
}

static int print_arrival(void *unused, void *data, size_t size) {
  (void)unused, (void)size;
  const struct arrival *arrival = data;
  char names[sizeof arrival->names];
  size_t length = 0;
  for (int depth = 0; depth < MOST_DEPTH; depth++) length = (size_t)(stpcpy(names + length, arrival->names[depth]) + 1 - names);
  printf("{\"cgroup\":\"%llu\",\"isWhole\":%llu", arrival->cgroup, arrival->is_whole);
  print_bytes("names", names, length);
  puts("}");
  return 0;
}

static void print_event(const struct event *event) {
  const char *name = event->call < MOST_CALLS ? NAMES[event->call] : NULL;
  printf("{\"cgroup\":\"%llu\",\"kind\":%u,\"call\":\"%s\",\"number\":%u,\"result\":%d,\"detail\":%u,\"flags\":%u,\"count\":%u,"
         "\"pid\":%u,\"uid\":%u,\"gid\":%u,\"owner\":%u,\"order\":%llu,\"args\":[\"%llu\",\"%llu\",\"%llu\",\"%llu\"]",
         event->cgroup, event->kind, name ? name : "", event->call, event->result, event->detail, event->flags, event->count,
         event->pid, event->uid, event->gid, event->owner, event->time / 1000, event->args[0], event->args[1], event->args[2], event->args[3]);
  print_bytes("program", event->program, strnlen(event->program, sizeof event->program));
  print_bytes("address", event->address, sizeof event->address);
  print_bytes("place", (const char *)event + offsetof(struct event, place), event->kind == DNS ? 2 * TEXT : TEXT);
  print_bytes("path", event->path, event->kind == DNS ? 0 : strnlen(event->path, TEXT));
  puts("}");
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

/* Takes every event out of the kernel. Only then do containers get their next share. */
static void drain(void) {
  static __u64 keys[BATCH];
  static struct event events[BATCH];
  __u64 cursor;
  for (int error = 0, is_first = 1; !error; is_first = 0) {
    __u32 count = BATCH;
    error = bpf_map_lookup_and_delete_batch(bpf_map__fd(probe->maps.events), is_first ? NULL : &cursor, &cursor, keys, events, &count, NULL);
    if (error && errno != ENOENT) perror("cannot read the probe's events"), exit(1);
    /* A cgroup's arrival must come before its events. */
    ring_buffer__consume(arrivals);
    for (__u32 index = 0; index < count; index++) print_event(events + index);
  }
  probe->bss->round_number++;
  if (probe->bss->has_losses) print_losses();
}

static void age_resolvers(void) {
  probe->bss->has_resolvers = false;
  for (int slot = 0; slot < RESOLVER_SLOTS; slot++)
    if (probe->bss->resolvers[slot] && --probe->bss->resolvers[slot]) probe->bss->has_resolvers = true;
}

static __u32 namespace_at(const char *path) {
  struct stat status;
  if (stat(path, &status)) perror(path), exit(1);
  return (__u32)status.st_ino;
}

static bool attach(bool has_tracepoint) {
  if (!(probe = probe__open())) return false;
  memcpy((void *)probe->rodata->calls, calls, sizeof calls);
  probe->rodata->host_mounts = namespace_at("/proc/1/ns/mnt");
  probe->rodata->own_mounts = namespace_at("/proc/self/ns/mnt");
  probe->rodata->own_pids = namespace_at("/proc/self/ns/pid");
  if (getrandom(&probe->rodata->seed, sizeof probe->rodata->seed, 0) < 0) return false;
  bpf_program__set_autoload(has_tracepoint ? probe->progs.on_capability : probe->progs.after_capability, true);
  return !probe__load(probe) && !probe__attach(probe);
}

static void start(void) {
  libbpf_print_fn_t usual = libbpf_set_print(NULL);
  bool has_tracepoint = libbpf_find_vmlinux_btf_id("cap_capable", BPF_TRACE_RAW_TP) > 0;
  libbpf_set_print(usual);
  if (!attach(has_tracepoint) || !(arrivals = ring_buffer__new(bpf_map__fd(probe->maps.arrivals), print_arrival, NULL, NULL)))
    perror("cannot load the probe"), exit(1);
  /* libbpf has read all of the kernel's types, and no longer needs them. */
  malloc_trim(0);
  printf("{\"hook\":\"%s\"}\n", has_tracepoint ? "tracepoint" : "fexit");
}

static void obey(const char *order) {
  char name[64];
  struct call call;
  __u64 id;
  if (!probe && sscanf(order, "call %63s %hhu %hhd %hhd %hhu", name, &call.role, &call.path, &call.descriptor, &call.numbers) == 5) {
    for (int number = 0; number < MOST_CALLS; number++)
      if (NAMES[number] && !strcmp(NAMES[number], name)) calls[number] = call;
  } else if (!probe && !strcmp(order, "start")) {
    start();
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

int main(void) {
  for (int number = 0; number < MOST_CALLS; number++) calls[number] = (struct call){DENIED_ONLY, -1, -1, 0};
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
