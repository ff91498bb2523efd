/* The kernel's part of the probe. It only reads and counts, and judges nothing: no hook here can change a call. */
#include <linux/bpf.h>
#include <linux/errno.h>
#include <linux/types.h>
#include <stdbool.h>
#include <stddef.h>
#include <bpf/bpf_core_read.h>
#include <bpf/bpf_endian.h>
#include <bpf/bpf_helpers.h>
#include "event.h"
#include "kernel.h"

/* The kernel lets only a program under such a licence read its memory. */
char LICENSE[] SEC("license") = "Dual BSD/GPL";

/* The most distinct events that one container may add in a round, so that it cannot crowd out another's. */
#define SHARE 512
#define DNS_PORT bpf_htons(53)
#define HTTPS_PORT bpf_htons(443)
/* For how many rounds a process that has asked a resolver has its reads looked at. */
#define RESOLVER_ROUNDS 50

enum { AF_UNIX = 1, AF_INET = 2, AF_INET6 = 10, SOCK_DGRAM = 2, SOCK_BINDPORT_LOCK = 8, AT_FDCWD = -100 };
enum { O_WRITES = 01103, S_IFMT = 0170000, S_IFSOCK = 0140000, CLONE_NEWUSER = 0x10000000 };

const volatile struct call calls[MOST_CALLS];
/* A process with the host's mounts or the watcher's is no container's. One outside the watcher's pid namespace is not ours to see. */
const volatile __u32 host_mounts, own_mounts, own_pids;

/* Random, so that no container can work out an event that would be counted as another. */
const volatile __u64 seed;

__u32 round_number;
bool has_losses, has_resolvers;
__u8 resolvers[RESOLVER_SLOTS];

#define MAP(name, kind, most, key_type, value_type) \
  struct { __uint(type, kind); __uint(max_entries, most); __type(key, key_type); __type(value, value_type); } name SEC(".maps")

MAP(events, BPF_MAP_TYPE_HASH, 16 * SHARE, __u64, struct event);
MAP(containers, BPF_MAP_TYPE_LRU_HASH, 8192, __u64, struct container);
/* Programs that a container ran from outside its mounts, as from a memory file. */
MAP(unmounted, BPF_MAP_TYPE_LRU_HASH, 1024, __u64, bool);
/* An event is too large for the stack. The slack lets the verifier see that no name overruns. */
struct draft { struct event event; char names[2 * TEXT]; };
MAP(drafts, BPF_MAP_TYPE_PERCPU_ARRAY, OUT_OF_MEMORY + 1, __u32, struct draft);
struct { __uint(type, BPF_MAP_TYPE_RINGBUF); __uint(max_entries, 1 << 18); } arrivals SEC(".maps");

static __always_inline struct mount *mount_of(struct vfsmount *mnt) {
  return (void *)mnt - bpf_core_field_offset(((struct mount *)0)->mnt);
}

/* The process's id as the watcher sees it, or 0. A function that is not static is verified once, and not at each call. */
__noinline int visible_pid(void) {
  struct task_struct *task = bpf_get_current_task_btf();
  struct pid *pid = task->group_leader->thread_pid;
  __u32 deepest = pid->level;
  void *numbers = (void *)BPF_CORE_READ(task, group_leader, thread_pid) + bpf_core_field_offset(pid->numbers);
  for (__u32 level = 0; level < 8; level++) {
    /* Otherwise clang 19 merges the two bounds into one test, and the verifier of Linux 6.1 sees no end to the loop. */
    asm volatile("" : "+r"(deepest));
    if (level > deepest) break;
    struct upid *one = numbers + level * bpf_core_type_size(struct upid);
    if (BPF_CORE_READ(one, ns, ns.inum) == own_pids) return BPF_CORE_READ(one, nr);
  }
  return 0;
}

/* Under crun on a host with both versions of cgroups, a container has only those of version 1. */
static __always_inline struct kernfs_node *cgroup_of(struct task_struct *task) {
  struct css_set *set = BPF_CORE_READ(task, cgroups);
  struct cgroup_subsys_state *pids = NULL;
  void *states = (void *)set + bpf_core_field_offset(set->subsys);
  bpf_probe_read_kernel(&pids, sizeof pids, states + sizeof pids * bpf_core_enum_value(enum cgroup_subsys_id, pids_cgrp_id));
  return BPF_CORE_READ(pids, cgroup, root, hierarchy_id) ? BPF_CORE_READ(pids, cgroup, kn) : BPF_CORE_READ(set, dfl_cgrp, kn);
}

/* The verifier lets a function that is not static take the kernel's pointers only as numbers. */
__noinline int announce(__u64 address, __u64 id) {
  struct kernfs_node *node = (void *)address;
  struct arrival *arrival = bpf_ringbuf_reserve(&arrivals, sizeof *arrival, 0);
  if (!arrival) return false;
  arrival->cgroup = id;
  for (int depth = 0; depth < MOST_DEPTH; depth++) {
    arrival->names[depth][0] = 0;
    if (!node) continue;
    bpf_probe_read_kernel_str(arrival->names[depth], sizeof arrival->names[0], BPF_CORE_READ(node, name));
    struct kernfs_node___since_6_15 *newer = (void *)node;
    node = bpf_core_field_exists(node->parent) ? BPF_CORE_READ(node, parent) : BPF_CORE_READ(newer, __parent);
  }
  arrival->is_whole = !node;
  bpf_ringbuf_submit(arrival, 0);
  return true;
}

static __always_inline __u64 program_key(struct task_struct *task) {
  return (__u64)BPF_CORE_READ(task, mm, exe_file) ^ (__u64)BPF_CORE_READ(task, nsproxy, mnt_ns) << 7;
}

/* Whether the process is still the runtime, which sets a container up from inside it with a program from outside. */
static __always_inline bool is_runtime(struct task_struct *task) {
  struct file *program = BPF_CORE_READ(task, mm, exe_file);
  struct mount *mount = mount_of(BPF_CORE_READ(program, f_path.mnt));
  __u64 key = program_key(task);
  return BPF_CORE_READ(mount, mnt_ns) != BPF_CORE_READ(task, nsproxy, mnt_ns) && !bpf_map_lookup_elem(&unmounted, &key);
}

/* Starts an event for the current process. Nothing for a process that is not watched. */
static __always_inline struct draft *begin(__u32 kind, bool even_runtime) {
  struct task_struct *task = bpf_get_current_task_btf();
  __u32 mounts = task->nsproxy->mnt_ns->ns.inum;
  if (!mounts || mounts == host_mounts || mounts == own_mounts) return NULL;
  struct kernfs_node *node = cgroup_of(task);
  __u64 id = BPF_CORE_READ(node, id);
  struct container *known = bpf_map_lookup_elem(&containers, &id);
  if (known && known->is_ignored) return NULL;
  __u32 pid = visible_pid();
  if (!pid) return NULL;
  struct container fresh = {};
  if (!known && (!announce((__u64)node, id) || bpf_map_update_elem(&containers, &id, &fresh, BPF_ANY))) return NULL;
  if (!even_runtime && is_runtime(task)) return NULL;

  struct draft *draft = bpf_map_lookup_elem(&drafts, &kind);
  if (!draft) return NULL;
  struct event *event = &draft->event;
  __builtin_memset(event, 0, sizeof *event);
  BPF_CORE_READ_STR_INTO(&event->program, task, group_leader, comm);
  event->cgroup = id;
  event->kind = kind;
  event->pid = pid;
  event->uid = task->cred->euid.val;
  event->gid = task->cred->egid.val;
  event->flags = IS_COMPAT(task) ? IS_32_BIT : 0;
  return draft;
}

static __always_inline __u64 mixed(__u64 hash, __u64 word) {
  hash = (hash ^ word) * 0x9e3779b97f4a7c15;
  return hash ^ hash >> 29;
}

static __always_inline struct container *container_of_event(struct event *event) {
  struct container *container = bpf_map_lookup_elem(&containers, &event->cgroup);
  if (container && container->round != round_number) {
    container->round = round_number;
    container->added[0] = container->added[1] = 0;
  }
  return container;
}

/* Counts the drafted event of a kind, or adds it. `numbers` picks the arguments that tell it from another. */
__noinline int gather(__u32 kind, __u32 numbers) {
  struct event *event = bpf_map_lookup_elem(&drafts, &kind);
  if (!event) return 0;
  __u64 key = seed;
  for (__u32 word = 0; word < offsetof(struct event, args) / 8; word++) key = mixed(key, ((__u64 *)event)[word]);
  for (int index = 0; index < 4; index++) key = mixed(key, event->args[index] & -(__u64)(numbers >> index & 1));
  struct event *same = bpf_map_lookup_elem(&events, &key);
  if (same) return __sync_fetch_and_add(&same->count, 1), 0;

  struct container *container = container_of_event(event);
  if (!container) return 0;
  /* A flood of paths then hides neither a denial nor the use of a capability. */
  __u32 *added = event->result >= 0 && event->kind == CALL && event->flags & HAS_PLACE ? &container->added[0] : &container->added[1];
  event->count = 1;
  event->time = bpf_ktime_get_ns();
  if (++*added > SHARE || bpf_map_update_elem(&events, &key, event, BPF_ANY)) {
    __sync_fetch_and_add(&container->lost, 1);
    has_losses = true;
  }
  return 0;
}

/* Writes where a file is in its mount namespace. A place that is too deep is left out. */
__noinline int write_names(struct draft *draft, __u64 first_mount, __u64 first_dentry) {
  if (!draft) return 0;
  struct mount *mount = (void *)first_mount;
  struct dentry *dentry = (void *)first_dentry;
  __u64 at = 0;
  for (int step = 0; step < 40; step++) {
    if (dentry == BPF_CORE_READ(mount, mnt.mnt_root)) {
      struct mount *parent = BPF_CORE_READ(mount, mnt_parent);
      if (parent == mount) {
        draft->event.flags |= HAS_PLACE;
        return bpf_probe_read_kernel(draft->event.place, at & (TEXT - 1), draft->names);
      }
      dentry = BPF_CORE_READ(mount, mnt_mountpoint);
      mount = parent;
      continue;
    }
    struct dentry *above = BPF_CORE_READ(dentry, d_parent);
    /* A pipe or a socket has no place. */
    if (above == dentry) return 0;
    at += bpf_probe_read_kernel_str(draft->names + (at & (TEXT - 1)), TEXT, BPF_CORE_READ(dentry, d_name.name));
    if (at >= TEXT - 1) return 0;
    dentry = above;
  }
  return 0;
}

static __always_inline int write_place(struct draft *draft, struct vfsmount *mnt, struct dentry *dentry) {
  return write_names(draft, (__u64)mount_of(mnt), (__u64)dentry);
}

static __always_inline struct file *file_at(long descriptor) {
  struct fdtable *table = BPF_CORE_READ((struct task_struct *)bpf_get_current_task(), files, fdt);
  struct file *file = NULL;
  if ((__u32)descriptor < BPF_CORE_READ(table, max_fds))
    bpf_probe_read_kernel(&file, sizeof file, BPF_CORE_READ(table, fd) + (__u32)descriptor);
  return file;
}

static __always_inline struct socket *socket_at(long descriptor) {
  struct file *file = file_at(descriptor);
  return (BPF_CORE_READ(file, f_inode, i_mode) & S_IFMT) == S_IFSOCK ? BPF_CORE_READ(file, private_data) : NULL;
}

/* Whether a container writes to so many paths that only their folders should count. */
static __always_inline bool is_flooding(struct event *event) {
  struct container *container = container_of_event(event);
  return container && container->added[0] > SHARE / 2;
}

/* A path as the process gave it, and the place that it starts at. */
static __noinline int write_path(struct draft *draft, const char *path, int descriptor) {
  struct event *event = &draft->event;
  struct fs_struct *fs = BPF_CORE_READ((struct task_struct *)bpf_get_current_task(), fs);
  if (path) bpf_probe_read_user_str(event->path, TEXT, path);
  struct path *start = event->path[0] == '/' ? &fs->root : descriptor == AT_FDCWD ? &fs->pwd : &file_at(descriptor)->f_path;
  return write_place(draft, BPF_CORE_READ(start, mnt), BPF_CORE_READ(start, dentry));
}

__noinline int drop_last_name(struct event *event) {
  if (!event) return 0;
  for (int at = TEXT - 1; at >= 0 && event->path[at] != '/'; at--) event->path[at] = 0;
  event->flags |= IS_ANY_IN_FOLDER;
  return 0;
}

static __always_inline __u64 argument(struct pt_regs *regs, int index) {
  __u64 args[] = ARGUMENTS(regs);
  return index == 0 ? args[0] : index == 1 ? args[1] : index == 2 ? args[2] : index == 3 ? args[3] : args[4];
}

static __always_inline void write_call(struct event *event, struct pt_regs *regs, long result) {
  event->call = CALL_NUMBER(regs);
  event->result = result < 0 ? result : 0;
  for (int index = 0; index < 4; index++) event->args[index] = argument(regs, index);
}

static __always_inline __u8 *resolver_slot(void) {
  return &resolvers[(bpf_get_current_pid_tgid() >> 32) & (RESOLVER_SLOTS - 1)];
}

static __noinline int gather_dns(const void *bytes, __u64 length) {
  struct draft *draft = length > 12 ? begin(DNS, false) : NULL;
  if (!draft) return 0;
  __u64 kept = length < 2 * TEXT ? length : 2 * TEXT;
  asm volatile("" : "+r"(kept));
  if (kept > 2 * TEXT) return 0;
  bpf_probe_read_user(draft->event.place, kept, bytes);
  /* Without its random id, a repeated question is only counted. Over TCP this is its length. */
  draft->event.place[0] = draft->event.place[1] = 0;
  draft->event.detail = kept;
  return gather(draft->event.kind, 0);
}

struct message { void *name; __u64 name_length; struct buffer { void *bytes; __u64 length; } *buffers; };

/* The address and the first buffer of a call that sends or receives. */
static __always_inline void *read_message(struct pt_regs *regs, int role, struct buffer *buffer) {
  *buffer = (struct buffer){(void *)argument(regs, 1), argument(regs, 2)};
  if (role != SEND_MESSAGE && role != RECEIVE_MESSAGE) return role == SEND_TO ? (void *)argument(regs, 4) : NULL;
  struct message message = {};
  bpf_probe_read_user(&message, sizeof message, buffer->bytes);
  bpf_probe_read_user(buffer, sizeof *buffer, message.buffers);
  return message.name;
}

static __always_inline int gather_address(struct pt_regs *regs, long result, struct socket *socket, void *address) {
  struct draft *draft = begin(CALL, false);
  if (!draft) return 0;
  struct event *event = &draft->event;
  write_call(event, regs, result);
  __u16 start[2] = {};
  bpf_probe_read_user(start, sizeof start, address);
  if (BPF_CORE_READ(socket, type) == SOCK_DGRAM) event->flags |= IS_DATAGRAM;
  if (start[0] == AF_UNIX) {
    /* An abstract name is no file. */
    if (!(start[1] & 0xff)) return 0;
    write_path(draft, address + 2, AT_FDCWD);
  } else if (start[0] == AF_INET || start[0] == AF_INET6) {
    bpf_probe_read_user(event->address, start[0] == AF_INET ? 8 : sizeof event->address, address);
    if (start[1] == DNS_PORT) *resolver_slot() = RESOLVER_ROUNDS, has_resolvers = true;
  } else {
    return 0;
  }
  return gather(CALL, 0);
}

/* Records only that a ClientHello went to this address, and nothing of its content. */
static __noinline int gather_tls(struct sock *sock, const void *bytes) {
  __u8 start[6] = {};
  bpf_probe_read_user(start, sizeof start, bytes);
  struct draft *draft = start[0] == 22 && start[1] == 3 && start[5] == 1 ? begin(TLS, false) : NULL;
  if (!draft) return 0;
  __u16 *address = (__u16 *)draft->event.address;
  address[0] = BPF_CORE_READ(sock, __sk_common.skc_family);
  address[1] = HTTPS_PORT;
  if (address[0] == AF_INET) bpf_core_read(address + 2, 4, &sock->__sk_common.skc_daddr);
  else if (bpf_core_field_exists(sock->__sk_common.skc_v6_daddr)) bpf_core_read(address + 4, 16, &sock->__sk_common.skc_v6_daddr);
  return gather(draft->event.kind, 0);
}

static __always_inline int gather_traffic(struct pt_regs *regs, long result, int role) {
  struct socket *socket = socket_at(argument(regs, 0));
  struct sock *sock = BPF_CORE_READ(socket, sk);
  int family = BPF_CORE_READ(sock, __sk_common.skc_family);
  if (family != AF_INET && family != AF_INET6) return 0;
  __be16 peer = BPF_CORE_READ(sock, __sk_common.skc_dport);
  bool is_datagram = BPF_CORE_READ(socket, type) == SOCK_DGRAM;
  bool may_be_tls = !is_datagram && peer == HTTPS_PORT && role < RECEIVE;
  if (!is_datagram && peer != DNS_PORT && !may_be_tls) return 0;

  struct buffer buffer;
  void *address = read_message(regs, role, &buffer);
  if (may_be_tls) return gather_tls(sock, buffer.bytes);
  if (role >= RECEIVE) return result > 0 && (!peer || peer == DNS_PORT) ? gather_dns(buffer.bytes, result) : 0;
  __u16 start[2] = {0, peer};
  if (address) bpf_probe_read_user(start, sizeof start, address);
  if (start[1] == DNS_PORT) gather_dns(buffer.bytes, buffer.length);
  /* A socket that was given its port is a server's, and only answers. */
  bool is_server = BPF_CORE_READ_BITFIELD_PROBED(sock, sk_userlocks) & SOCK_BINDPORT_LOCK;
  return address && (!is_server || start[1] == DNS_PORT || result == -EPERM) ? gather_address(regs, result, socket, address) : 0;
}

static __always_inline int gather_opened(struct pt_regs *regs, long result) {
  struct draft *draft = begin(CALL, false);
  if (!draft) return 0;
  struct file *file = file_at(result);
  struct dentry *dentry = BPF_CORE_READ(file, f_path.dentry);
  write_call(&draft->event, regs, result);
  if (is_flooding(&draft->event)) draft->event.flags |= IS_ANY_IN_FOLDER, dentry = BPF_CORE_READ(dentry, d_parent);
  write_place(draft, BPF_CORE_READ(file, f_path.mnt), dentry);
  return gather(draft->event.kind, 0);
}

static __always_inline bool is_below_dev(const char *path) {
  char start[5] = {};
  bpf_probe_read_user(start, sizeof start, path);
  return start[0] == '/' && start[1] == 'd' && start[2] == 'e' && start[3] == 'v' && start[4] == '/';
}

static __always_inline bool may_have_address(struct pt_regs *regs, int role) {
  return role == SEND_MESSAGE || (role == SEND_TO && argument(regs, 4));
}

static __always_inline bool is_denial(long result) {
  return result < 0 && (result == -EPERM || result == -EACCES || result == -EROFS || result == -ENOSYS || result == -EMFILE);
}

static __noinline int gather_call(struct pt_regs *regs, long result) {
  __u64 number = CALL_NUMBER(regs);
  if (number >= MOST_CALLS) return 0;
  int role = calls[number].role;
  bool is_denied = is_denial(result);
  if (role >= SEND_TO) {
    if (may_have_address(regs, role) || *resolver_slot()) return gather_traffic(regs, result, role);
    if (!is_denied) return 0;
  }
  if (role == ADDRESS) return gather_address(regs, result, socket_at(argument(regs, 0)), (void *)argument(regs, 1));

  int path = calls[number].path, descriptor = calls[number].descriptor;
  if (role == OPEN && result >= 0) return argument(regs, path + 1) & O_WRITES ? gather_opened(regs, result) : 0;
  if (role == FORK && result >= 0 && !(argument(regs, 0) & CLONE_NEWUSER)) return 0;
  bool is_missed = role == FORK ? result == -EAGAIN : role == OPEN && result == -ENOENT && is_below_dev((void *)argument(regs, path));
  if (result < 0 && !is_denied && !is_missed) return 0;

  /* The runtime's own last call starts the container's program. */
  struct draft *draft = begin(CALL, number == EXECVE);
  if (!draft) return 0;
  write_call(&draft->event, regs, result);
  if (number == CAPSET) {
    /* The permitted set that it asks for takes the place of a third argument. Every version of the call has this half. */
    __u32 permitted = 0;
    bpf_probe_read_user(&permitted, sizeof permitted, (void *)(argument(regs, 1) + sizeof permitted));
    draft->event.args[2] = permitted;
  }
  if (path >= 0 || descriptor >= 0)
    write_path(draft, path < 0 ? NULL : (void *)argument(regs, path), descriptor < 0 ? AT_FDCWD : argument(regs, descriptor));
  if (result >= 0 && path >= 0 && is_flooding(&draft->event)) drop_last_name(&draft->event);
  return gather(draft->event.kind, calls[number].numbers);
}

/* This runs after every system call on the host, so the usual case leaves at once. */
SEC("tp_btf/sys_exit")
int after_call(__u64 *context) {
  struct pt_regs *regs = (void *)context[0];
  long result = context[1];
  __u64 number = CALL_NUMBER(regs);
  if (number >= MOST_CALLS) return 0;
  int role = calls[number].role;
  if (!is_denial(result)) {
    if (role == DENIED_ONLY) return 0;
    if (role >= SEND_TO && !may_have_address(regs, role) && !(has_resolvers && *resolver_slot())) return 0;
  }
  return gather_call(regs, result);
}

static __always_inline int gather_capability(const struct cred *cred, int capability, int result) {
  struct task_struct *task = bpf_get_current_task_btf();
  /* overlayfs checks its mounter's credentials in the process's name. */
  if (cred != task->real_cred) return 0;
  struct draft *draft = begin(CAPABILITY, false);
  if (!draft) return 0;
  write_call(&draft->event, (void *)bpf_task_pt_regs(task), result);
  draft->event.detail = capability;
  __u64 number = draft->event.call;
  return gather(draft->event.kind, number < MOST_CALLS ? calls[number].numbers : 0);
}

/* Linux 6.14 has a tracepoint for this. The loader picks one of the two. */
SEC("?tp_btf/cap_capable")
int on_capability(__u64 *context) { return gather_capability((void *)context[0], context[3], context[4]); }

SEC("?fexit/cap_capable")
int after_capability(__u64 *context) { return gather_capability((void *)context[0], context[2], context[4]); }

SEC("tp_btf/sched_process_exec")
int after_exec(void) {
  struct draft *draft = begin(EXEC, true);
  if (!draft) return 0;
  struct task_struct *task = (void *)bpf_get_current_task();
  struct file *program = BPF_CORE_READ(task, mm, exe_file);
  __u64 key = program_key(task);
  bool yes = true;
  if (is_runtime(task)) bpf_map_update_elem(&unmounted, &key, &yes, BPF_ANY);
  draft->event.uid = BPF_CORE_READ(task, cred, uid.val);
  draft->event.detail = BPF_CORE_READ(program, f_inode, i_mode);
  draft->event.owner = BPF_CORE_READ(program, f_inode, i_uid.val);
  write_place(draft, BPF_CORE_READ(program, f_path.mnt), BPF_CORE_READ(program, f_path.dentry));
  return gather(draft->event.kind, 0);
}

/* A cgroup that is out of memory kills from one of its own processes. */
SEC("tp_btf/mark_victim")
int on_kill(void) {
  struct draft *draft = begin(OUT_OF_MEMORY, false);
  return draft ? gather(draft->event.kind, 0) : 0;
}
