/* Writing paths and places into an event. */
#pragma once

#define MOST_LEVELS 1024
#define MOST_NAME 256

enum { AT_FDCWD = -100, S_IFMT = 0170000, S_IFREG = 0100000, S_IFSOCK = 0140000 };
enum { GOING_UP = 1, AT_TOP };

static __always_inline struct file *file_at(long descriptor) {
  struct fdtable *table = BPF_CORE_READ((struct task_struct *)bpf_get_current_task(), files, fdt);
  struct file *file = NULL;
  if ((__u32)descriptor < BPF_CORE_READ(table, max_fds))
    bpf_probe_read_kernel(&file, sizeof file, BPF_CORE_READ(table, fd) + (__u32)descriptor);
  return file;
}

static __always_inline bool starts_with(const char *text, const char *start, int length) {
  bool is_same = true;
  for (int at = 0; at < length; at++) is_same &= text[at] == start[at];
  return is_same;
}
#define STARTS_WITH(text, start) starts_with(text, start, sizeof start - 1)

/* Takes one step towards the top of the mount namespace, and writes the name that it leaves. */
__noinline int go_up(struct draft *draft) {
  if (!draft) return UNREAD;
  struct mount *mount = (void *)draft->mount;
  struct dentry *dentry = (void *)draft->dentry;
  if (dentry == BPF_CORE_READ(mount, mnt.mnt_root)) {
    draft->mount = (__u64)BPF_CORE_READ(mount, mnt_parent);
    draft->dentry = (__u64)BPF_CORE_READ(mount, mnt_mountpoint);
    return draft->mount == (__u64)mount ? AT_TOP : GOING_UP;
  }
  char *name = end_of(draft);
  long length = bpf_probe_read_kernel_str(name, MOST_NAME, BPF_CORE_READ(dentry, d_name.name));
  draft->dentry = (__u64)BPF_CORE_READ(dentry, d_parent);
  if (draft->dentry == (__u64)dentry) return STARTS_WITH(name, "memfd:") ? IN_MEMORY : NOWHERE;
  if (length < 0) return UNREAD;
  draft->length += length;
  return GOING_UP;
}

/* Writes where a file is in its mount namespace. Gives the length, or what stands for one. */
__noinline int write_names(struct draft *draft, __u64 mount, __u64 dentry) {
  if (!draft || !dentry) return NOWHERE;
  __u64 start = draft->length;
  draft->mount = mount;
  draft->dentry = dentry;
  int step = GOING_UP;
  for (int level = 0; level < MOST_LEVELS && step == GOING_UP; level++)
    step = draft->length - start < PATH_BYTES - MOST_NAME ? go_up(draft) : UNREAD;
  if (step == AT_TOP) return draft->length - start;
  draft->length = start;
  return step == GOING_UP ? UNREAD : step;
}

static __always_inline int write_place(struct draft *draft, struct path *path) {
  return write_names(draft, (__u64)mount_of(BPF_CORE_READ(path, mnt)), (__u64)BPF_CORE_READ(path, dentry));
}

/* Takes the last name off the text that was written last, and gives that text's new length. */
__noinline int drop_last_name(struct draft *draft, __u32 length) {
  if (!draft) return 0;
  __u64 start = draft->length - length;
  for (__u32 dropped = 0; dropped < MOST_NAME && *(volatile __u64 *)&draft->length > start; dropped++) {
    draft->length--;
    if (*end_of(draft) != '/' || !dropped) continue;
    draft->length++;
    break;
  }
  return draft->length - start;
}

static __always_inline int write_text(struct draft *draft, long length) {
  if (length <= 0) return UNREAD;
  draft->length += length - 1;
  return length - 1;
}

/* The descriptor that a path names by its start, or AT_FDCWD. It may be closed before the watcher could look. */
__noinline int descriptor_in(struct draft *draft, __u64 start, __u32 length) {
  if (!draft) return AT_FDCWD;
  const char *text = draft->text + (start & (TEXT_BYTES - 1));
  __u64 first = STARTS_WITH(text, "/proc/self/fd/") ? 14 : STARTS_WITH(text, "/dev/fd/") ? 8 : 0;
  if (!first || first >= length) return AT_FDCWD;
  const char *digits = draft->text + ((start + first) & (TEXT_BYTES - 1));
  int descriptor = 0;
  for (int at = 0; at < 8 && digits[at] >= '0' && digits[at] <= '9'; at++) descriptor = descriptor * 10 + digits[at] - '0';
  return descriptor;
}

/* Writes the place at which the text that was written last starts, as a path. */
__noinline int write_start(struct draft *draft, __u32 length, int descriptor) {
  if (!draft || length == UNREAD) return UNREAD;
  struct fs_struct *fs = BPF_CORE_READ((struct task_struct *)bpf_get_current_task(), fs);
  __u64 start = draft->length - length;
  bool is_absolute = length && draft->text[start & (TEXT_BYTES - 1)] == '/';
  if (is_absolute) descriptor = descriptor_in(draft, start, length);
  if (BPF_CORE_READ(fs, root.dentry) != BPF_CORE_READ(fs, root.mnt, mnt_root)) draft->event.flags |= IS_CHROOTED;
  struct container *container = container_of_event(&draft->event);
  /* The same path may lead elsewhere after a new link, and is then no repeat. */
  if (container) draft->event.links = container->links;
  return write_place(draft, descriptor != AT_FDCWD ? &file_at(descriptor)->f_path : is_absolute ? &fs->root : &fs->pwd);
}

/* Writes a path as the process gave it, and where it starts, as the texts from `index` on. */
__noinline int write_path(struct draft *draft, __u32 index, __u64 path, int descriptor) {
  if (!draft) return 0;
  __u32 length = path ? write_text(draft, bpf_probe_read_user_str(end_of(draft), PATH_BYTES, (void *)path)) : 0;
  if (length != UNREAD && draft->event.flags & IS_ANY_IN_FOLDER) length = drop_last_name(draft, length);
  __u16 *lengths = index ? &draft->event.lengths[2] : &draft->event.lengths[0];
  lengths[0] = length;
  lengths[1] = write_start(draft, length, descriptor);
  return 0;
}

/* Whether a container writes to so many paths that only their folders should count. That holds sooner within a tree that is
 * walked by descriptors, as by chown -R, so that its top keeps its name: that is often a volume, and its folder is not. */
static __always_inline bool is_flooding(struct event *event, bool is_in_tree) {
  struct container *container = container_of_event(event);
  return container && container->used[OF_PATHS] > (is_in_tree ? SHARE / 4 : SHARE / 2);
}
