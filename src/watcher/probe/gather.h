/* Which container a process is in, and how its events reach the loader. */
#pragma once

/* How much one container may add of each sort in a round, so that it cannot crowd out another's. A usual event is one unit. */
#define SHARE 512
#define UNIT 256
#define MOST_ANCESTORS 128
#define TEXT_BYTES (TEXTS * PATH_BYTES)

/* A process with the host's mounts or the watcher's is no container's. One outside the watcher's pid namespace is not ours to see. */
const volatile __u32 host_mounts, own_mounts, own_pids;

/* No program runs after every system call. Those on sockets are then seen from within, before they return. */
const volatile bool is_light;

/* Random, so that no container can work out an event that would be counted as another. */
const volatile __u64 seed;

const volatile struct call calls[MOST_CALLS];

__u32 round_number;
/* The second: a process was passed over, as its cgroup could not be announced. */
bool has_losses, has_strangers;

#define MAP(name, kind, most, key_type, value_type) \
  struct { __uint(type, kind); __uint(max_entries, most); __type(key, key_type); __type(value, value_type); } name SEC(".maps")
#define RING(name, bytes) struct { __uint(type, BPF_MAP_TYPE_RINGBUF); __uint(max_entries, bytes); } name SEC(".maps")

RING(arrivals, 1 << 18);
RING(events, 1 << 21);
/* By its key, how often an event of this round has happened again. */
MAP(repeats, BPF_MAP_TYPE_HASH, 20 * SHARE, __u64, __u32);
MAP(containers, BPF_MAP_TYPE_LRU_HASH, 8192, __u64, struct container);
/* Programs that a container ran from outside its mounts, as from a memory file. */
MAP(unmounted, BPF_MAP_TYPE_LRU_HASH, 1024, __u64, bool);

/* Not on the stack, of which all the functions of a hook together get 512 bytes. */
static struct container fresh;

/* An event is too large for the stack. The slack lets the verifier see that no text overruns. */
struct draft {
  struct event event;
  char text[TEXT_BYTES + PATH_BYTES];
  /* These are here, and not in variables, so that the verifier need not follow their values through a loop. */
  __u64 length, mount, dentry;
};

/* One hook can interrupt another, so each has its own draft. */
enum hook { AFTER_CALL, AT_CAPABILITY, AFTER_EXEC, AT_KILL, HOOKS };
MAP(drafts, BPF_MAP_TYPE_PERCPU_ARRAY, HOOKS, __u32, struct draft);

static __always_inline struct mount *mount_of(struct vfsmount *mnt) {
  return (void *)mnt - bpf_core_field_offset(((struct mount *)0)->mnt);
}

/* A process's id as the watcher sees it, or 0. A function that is not static is verified once, and not at each call. */
__noinline int visible_pid(__u64 task) {
  struct pid *pid = BPF_CORE_READ((struct task_struct *)task, group_leader, thread_pid);
  __u32 deepest = BPF_CORE_READ(pid, level);
  void *numbers = (void *)pid + bpf_core_field_offset(pid->numbers);
  for (__u32 level = 0; level < 8; level++) {
    /* Otherwise clang 19 merges the two bounds into one test, and the verifier of Linux 6.1 sees no end to the loop. */
    asm volatile("" : "+r"(deepest));
    if (level > deepest) break;
    struct upid *one = numbers + level * bpf_core_type_size(struct upid);
    if (BPF_CORE_READ(one, ns, ns.inum) == own_pids) return BPF_CORE_READ(one, nr);
  }
  return 0;
}

/* The process's parent, unless that is outside the container. One that is ending has no namespaces any more. */
static __always_inline struct task_struct *parent_within(struct task_struct *task, struct mnt_namespace *mounts) {
  struct task_struct *parent = BPF_CORE_READ(task, real_parent);
  struct mnt_namespace *its = BPF_CORE_READ(parent, nsproxy, mnt_ns);
  return parent && (!its || its == mounts) ? parent : NULL;
}

/* Writes the parent's program, and gives the first ancestor's task. */
__noinline __u64 write_parent(struct event *event) {
  if (!event) return 0;
  struct task_struct *task = (void *)bpf_get_current_task();
  struct mnt_namespace *mounts = BPF_CORE_READ(task, nsproxy, mnt_ns);
  struct task_struct *parent = parent_within(task, mounts);
  if (parent) BPF_CORE_READ_STR_INTO(&event->parent, parent, group_leader, comm);
  for (int count = 0; count < MOST_ANCESTORS && parent; count++) parent = parent_within(task = parent, mounts);
  return (__u64)task;
}

static __always_inline void write_ancestors(struct event *event) {
  event->ancestor = visible_pid(write_parent(event));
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
  if (!arrival) return has_strangers = true, false;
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
static __always_inline struct draft *begin(__u32 hook, __u32 kind, bool even_runtime) {
  struct task_struct *task = bpf_get_current_task_btf();
  __u32 mounts = task->nsproxy->mnt_ns->ns.inum;
  if (!mounts || mounts == host_mounts || mounts == own_mounts) return NULL;
  struct kernfs_node *node = cgroup_of(task);
  __u64 id = BPF_CORE_READ(node, id);
  struct container *known = bpf_map_lookup_elem(&containers, &id);
  if (known && known->is_ignored) return NULL;
  __u32 pid = visible_pid(bpf_get_current_task());
  if (!pid) return NULL;
  if (!known && (!announce((__u64)node, id) || bpf_map_update_elem(&containers, &id, &fresh, BPF_ANY))) return NULL;
  if (!even_runtime && is_runtime(task)) return NULL;

  struct draft *draft = bpf_map_lookup_elem(&drafts, &hook);
  if (!draft) return NULL;
  struct event *event = &draft->event;
  __builtin_memset(event, 0, sizeof *event);
  for (int index = 0; index < TEXTS; index++) event->lengths[index] = NOWHERE;
  draft->length = 0;
  BPF_CORE_READ_STR_INTO(&event->program, task, group_leader, comm);
  event->cgroup = id;
  event->kind = kind;
  event->pid = pid;
  event->uid = task->cred->euid.val;
  event->gid = task->cred->egid.val;
  event->flags = IS_COMPAT(task) ? IS_32_BIT : 0;
  return draft;
}

/* Where the next text goes. There is room for PATH_BYTES. */
static __always_inline char *end_of(struct draft *draft) {
  return draft->text + (draft->length & (TEXT_BYTES - 1));
}

static __always_inline __u64 mixed(__u64 hash, __u64 word) {
  hash = (hash ^ word) * 0x9e3779b97f4a7c15;
  return hash ^ hash >> 29;
}

static __always_inline struct container *container_of_event(struct event *event) {
  /* Linux 6.1 takes a key from the stack, and not from a function's argument. */
  __u64 cgroup = event->cgroup;
  struct container *container = bpf_map_lookup_elem(&containers, &cgroup);
  if (container && container->round != round_number) {
    container->round = round_number;
    for (int share = 0; share < SHARES; share++) container->used[share] = 0;
  }
  return container;
}

__noinline int count_loss(struct event *event) {
  struct container *container = event ? container_of_event(event) : NULL;
  if (!container) return 0;
  __sync_fetch_and_add(&container->lost, 1);
  has_losses = true;
  return 0;
}

/* Mixes eight words of the text into the key. Two short loops are verified much sooner than one long one. */
__noinline int mix_text(struct draft *draft, __u64 start) {
  if (!draft) return 0;
  __u64 *words = (__u64 *)(draft->text + (start & (TEXT_BYTES - 64)));
  for (__u64 word = 0; word < 8 && start + word * 8 < draft->length; word++) draft->event.key = mixed(draft->event.key, words[word]);
  return start + 64 < draft->length;
}

/* `numbers` picks the arguments that tell the event from another. */
static __always_inline __u64 key_of(struct draft *draft, __u32 numbers) {
  struct event *event = &draft->event;
  __u64 key = seed;
  for (__u32 word = offsetof(struct event, cgroup) / 8; word < sizeof *event / 8; word++) key = mixed(key, ((__u64 *)event)[word]);
  for (int index = 0; index < 5; index++) key = mixed(key, event->args[index] & -(__u64)(numbers >> index & 1));
  event->key = key;
  /* An earlier event's text must not fill up the last word. */
  bpf_probe_read_kernel(end_of(draft), 8, &fresh);
  for (__u64 start = 0; start < TEXT_BYTES && mix_text(draft, start); start += 64) continue;
  return event->key;
}

/* Sends the drafted event, or counts it if it has been sent in this round. */
__noinline int gather(struct draft *draft, __u64 share, __u32 numbers) {
  if (!draft || share >= SHARES) return 0;
  struct event *event = &draft->event;
  __u64 key = key_of(draft, numbers);
  __u32 *again = bpf_map_lookup_elem(&repeats, &key), none = 0;
  if (again) return __sync_fetch_and_add(again, 1), 0;

  struct container *container = container_of_event(event);
  if (!container) return 0;
  __u64 size = sizeof *event + (draft->length & (TEXT_BYTES - 1));
  container->used[share] += 1 + size / UNIT;
  if (container->used[share] > SHARE) return count_loss(event);
  if (!event->ancestor) write_ancestors(event);
  if (bpf_ringbuf_output(&events, draft, size, BPF_RB_NO_WAKEUP)) return count_loss(event);
  bpf_map_update_elem(&repeats, &key, &none, BPF_NOEXIST);
  return 0;
}

static __always_inline __u64 argument(struct pt_regs *regs, int index) {
  __u64 args[] = ARGUMENTS(regs);
  return index == 0 ? args[0] : index == 1 ? args[1] : index == 2 ? args[2] : index == 3 ? args[3] : args[4];
}

/* A number of `size` bytes in the process's memory. */
static __always_inline __u64 number_at(__u64 address, __u32 size) {
  __u64 number = 0;
  bpf_probe_read_user(&number, size, (void *)address);
  return number;
}

static __always_inline void write_call(struct event *event, struct pt_regs *regs, long result) {
  event->call = CALL_NUMBER(regs);
  event->result = result < 0 ? result : 0;
  for (int index = 0; index < 5; index++) event->args[index] = argument(regs, index);
}
