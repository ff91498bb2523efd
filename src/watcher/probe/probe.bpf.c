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
#include "gather.h"
#include "paths.h"
#include "programs.h"
#include "traffic.h"
#include "light.h"

/* The kernel lets only a program under such a licence read its memory. */
char LICENSE[] SEC("license") = "Dual BSD/GPL";

enum { O_WRITES = 01103, O_CREAT = 0100, O_TMPFILE = 020000000, FMODE_CREATED = 1 << 20, MAP_ANONYMOUS = 0x20 };

/* The kernel has followed the path already, and the file says where that led. */
static __always_inline int gather_opened(struct pt_regs *regs, long result, __u64 flags) {
  struct file *file = file_at(result);
  bool is_created = BPF_CORE_READ(file, f_mode) & FMODE_CREATED;
  struct draft *draft = is_created || flags & O_WRITES & ~O_CREAT ? begin(AFTER_CALL, CALL, false) : NULL;
  if (!draft) return 0;
  struct event *event = &draft->event;
  struct dentry *dentry = BPF_CORE_READ(file, f_path.dentry);
  struct vfsmount *mnt = BPF_CORE_READ(file, f_path.mnt);
  event->call = CALL_NUMBER(regs);
  /* The variants have their flags in different places, and the event has them second and third. */
  event->args[1] = event->args[2] = flags & O_WRITES;
  event->flags |= IS_OPENED | (is_created ? IS_CREATED : 0);
  event->detail = BPF_CORE_READ(file, f_inode, i_mode) & S_IFMT;
  bool is_mounted = dentry == BPF_CORE_READ(mnt, mnt_root);
  if (flags & O_TMPFILE || (!is_mounted && event->detail == S_IFREG && is_flooding(event, false)))
    event->flags |= IS_ANY_IN_FOLDER, dentry = BPF_CORE_READ(dentry, d_parent);
  event->lengths[1] = write_names(draft, (__u64)mount_of(mnt), (__u64)dentry);
  return gather(draft, OF_PATHS, 1 << 1);
}

static __always_inline bool is_below_dev(__u64 path) {
  char start[5] = {};
  bpf_probe_read_user(start, sizeof start, (void *)path);
  return STARTS_WITH(start, "/dev/");
}

/* These set a file's attributes, as chattr does, through a descriptor that need not be open for writing. */
static __always_inline bool changes_file(__u32 request) {
  return request == 0x40086602 || request == 0x401c5820;
}

/* The last two are what a mount of ours does to a rename, a link or a removal. */
static __always_inline bool is_denial(long result) {
  return result < 0 &&
         (result == -EPERM || result == -EACCES || result == -EROFS || result == -ENOSYS || result == -EMFILE || result == -EXDEV || result == -EBUSY);
}

static __always_inline void write_paths(struct draft *draft, struct pt_regs *regs, const volatile struct call *call) {
  struct event *event = &draft->event;
  int path = call->path, descriptor = call->descriptor, source = call->source, source_descriptor = call->source_descriptor;
  int start = descriptor < 0 ? AT_FDCWD : argument(regs, descriptor);
  if (!event->result && path >= 0 && call->role != SYMLINK && is_flooding(event, start != AT_FDCWD)) event->flags |= IS_ANY_IN_FOLDER;
  write_path(draft, 0, path < 0 ? 0 : argument(regs, path), start);
  if (call->role == SYMLINK) {
    event->lengths[2] = write_text(draft, bpf_probe_read_user_str(end_of(draft), PATH_BYTES, (void *)argument(regs, 0)));
    struct container *container = container_of_event(event);
    if (container && !event->result) container->links++;
  } else if (source >= 0) {
    write_path(draft, 2, argument(regs, source), source_descriptor < 0 ? AT_FDCWD : argument(regs, source_descriptor));
  }
}

static __noinline int gather_call(struct pt_regs *regs, long result) {
  __u64 number = CALL_NUMBER(regs);
  if (number >= MOST_CALLS) return 0;
  const volatile struct call *call = &calls[number];
  int role = call->role, path = call->path;
  bool is_open = role == OPEN || role == OPEN_HOW;
  /* creat has no flags, and openat2 has them at the start of a struct. */
  __u64 flags = role == OPEN_HOW ? number_at(argument(regs, 2), 8) : call->mask ? argument(regs, call->masked) : O_WRITES;
  if (is_open && result >= 0) return flags & O_WRITES ? gather_opened(regs, result, flags) : 0;
  bool is_missed = role == FORK ? result == -EAGAIN : is_open && result == -ENOENT && is_below_dev(argument(regs, path));
  if (result < 0 && !is_denial(result) && !is_missed) return 0;

  /* The runtime's own last call starts the container's program. */
  struct draft *draft = begin(AFTER_CALL, CALL, number == EXECVE);
  if (!draft) return 0;
  struct event *event = &draft->event;
  write_call(event, regs, result);
  if (role == OPEN_HOW) event->args[2] = flags;
  /* The permitted set that it asks for takes the place of a third argument. Every version of the call has this half. */
  if (number == CAPSET) event->args[2] = number_at(argument(regs, 1) + 4, 4);
  bool has_path = path >= 0 || call->descriptor >= 0;
  if (has_path) write_paths(draft, regs, call);
  return gather(draft, has_path && result >= 0 ? OF_PATHS : OF_OTHERS, call->numbers);
}

static __noinline int gather_mapped(struct pt_regs *regs, int role) {
  if (role == MAP_FILE && argument(regs, 3) & MAP_ANONYMOUS) return 0;
  __u64 file = role == MAP_FILE ? (__u64)file_at(argument(regs, 4)) : file_mapped_at(argument(regs, 0));
  return file ? gather_library(file) : 0;
}

/* A call that makes a mapping executable has only an address to say which file it meant. */
static __noinline int gather_unprotected(struct pt_regs *regs, long result) {
  struct file *file = (void *)file_mapped_at(argument(regs, 0));
  struct draft *draft = file ? begin(AFTER_CALL, CALL, false) : NULL;
  if (!draft) return 0;
  write_call(&draft->event, regs, result);
  draft->event.lengths[1] = write_place(draft, &file->f_path);
  return gather(draft, OF_OTHERS, 1 << 2);
}

/* This runs after every system call on the host, so the usual case leaves at once. */
SEC("?tp_btf/sys_exit")
int after_call(__u64 *context) {
  struct pt_regs *regs = (void *)context[0];
  long result = context[1];
  __u64 number = CALL_NUMBER(regs);
  if (number >= MOST_CALLS) return 0;
  int role = calls[number].role;
  if (role == DENIED_ONLY) return is_denial(result) ? gather_call(regs, result) : 0;
  if (role >= ADDRESS) {
    if (role == ADDRESS || may_have_address(regs, role) || (has_resolvers && *resolver_slot())) return gather_traffic(regs, result, role);
    return is_denial(result) ? gather_call(regs, result) : 0;
  }
  if (result < 0) return role == PROTECT && result == -EACCES ? gather_unprotected(regs, result) : gather_call(regs, result);
  if (calls[number].mask && !(argument(regs, calls[number].masked) & calls[number].mask)) return 0;
  if (role == CONTROL && !changes_file(argument(regs, 1))) return 0;
  return role == MAP_FILE || role == PROTECT ? gather_mapped(regs, role) : gather_call(regs, result);
}

/* For a light probe. No tracepoint tells of a program that did not start. */
SEC("?fexit/" EXECVE_FUNCTION)
int after_execve(__u64 *context) { return is_denial(context[1]) ? gather_call((void *)context[0], context[1]) : 0; }

static __always_inline int gather_capability(__u64 cred, int capability, int result) {
  struct task_struct *task = bpf_get_current_task_btf();
  /* overlayfs checks its mounter's credentials in the process's name. */
  if (cred != (__u64)task->real_cred) return 0;
  struct draft *draft = begin(AT_CAPABILITY, CAPABILITY, false);
  if (!draft) return 0;
  write_call(&draft->event, (void *)bpf_task_pt_regs(task), result);
  draft->event.detail = capability;
  __u64 number = draft->event.call;
  return gather(draft, OF_OTHERS, number < MOST_CALLS ? calls[number].numbers : 0);
}

/* The loader takes the first of these three that the kernel does. Linux 6.14 has the tracepoint. */
SEC("?tp_btf/cap_capable")
int on_capability(__u64 *context) { return gather_capability(context[0], context[3], context[4]); }

SEC("?fexit/cap_capable")
int after_capability(__u64 *context) { return gather_capability(context[0], context[2], context[4]); }

/* This one comes before the answer. A capability counts in the process's user namespace and in those below it. */
SEC("?kprobe/cap_capable")
int before_capability(struct pt_regs *regs) {
  __u64 args[3] = {}, effective = 0;
  READ_PARAMETERS(args, regs);
  struct cred *cred = (void *)args[0];
  bpf_probe_read_kernel(&effective, sizeof effective, (void *)cred + bpf_core_field_offset(cred->cap_effective));
  bool is_in_reach = BPF_CORE_READ((struct user_namespace *)args[1], level) >= BPF_CORE_READ(cred, user_ns, level);
  return gather_capability(args[0], args[2], is_in_reach && effective >> (args[2] & 63) & 1 ? 0 : -EPERM);
}

SEC("tp_btf/sched_process_exec")
int after_exec(__u64 *context) { return gather_exec((void *)context[2]); }

/* A cgroup that is out of memory kills from one of its own processes. */
SEC("tp_btf/mark_victim")
int on_kill(void) {
  struct draft *draft = begin(AT_KILL, OUT_OF_MEMORY, false);
  return draft ? gather(draft, OF_OTHERS, 0) : 0;
}
