/* The programs that a container runs, and the libraries that they load. */
#pragma once

/* A file that has been mapped executable. */
__noinline int gather_library(__u64 address) {
  struct file *file = (void *)address;
  bool is_regular = (BPF_CORE_READ(file, f_inode, i_mode) & S_IFMT) == S_IFREG;
  struct draft *draft = is_regular ? begin(AFTER_CALL, LIBRARY, false) : NULL;
  if (!draft) return 0;
  draft->event.lengths[1] = write_place(draft, &file->f_path);
  /* Shared memory has a file too, which is nowhere. A just-in-time compiler makes that executable. */
  if (draft->event.lengths[1] == NOWHERE) return 0;
  write_ancestors(&draft->event);
  return gather(draft, OF_PROGRAMS, 0);
}

static long take_file(struct task_struct *task, struct vm_area_struct *area, __u64 *file) {
  bpf_core_read(file, sizeof *file, &area->vm_file);
  return 0;
}

/* The file that is mapped at an address. Linux can tell from 5.17 on. */
static __always_inline __u64 file_mapped_at(__u64 address) {
  __u64 file = 0;
  if (bpf_core_enum_value_exists(enum bpf_func_id, BPF_FUNC_find_vma))
    bpf_find_vma(bpf_get_current_task_btf(), address, take_file, &file, 0);
  return file;
}

static __always_inline int gather_exec(struct linux_binprm *run) {
  struct draft *draft = begin(AFTER_EXEC, EXEC, true);
  if (!draft) return 0;
  struct event *event = &draft->event;
  struct task_struct *task = (void *)bpf_get_current_task();
  struct file *program = BPF_CORE_READ(task, mm, exe_file);
  __u64 key = program_key(task);
  bool yes = true;
  if (is_runtime(task)) bpf_map_update_elem(&unmounted, &key, &yes, BPF_ANY);
  event->uid = BPF_CORE_READ(task, cred, uid.val);
  event->detail = BPF_CORE_READ(program, f_inode, i_mode);
  event->owner = BPF_CORE_READ(program, f_inode, i_uid.val);
  /* The path that led to the program, which a link makes differ from its place. */
  event->lengths[0] = write_text(draft, bpf_probe_read_kernel_str(end_of(draft), PATH_BYTES, BPF_CORE_READ(run, interp)));
  event->lengths[1] = write_place(draft, &program->f_path);
  /* The two differ for a script, which an interpreter runs. */
  const char *given = BPF_CORE_READ(run, filename);
  if (given != BPF_CORE_READ(run, interp)) {
    event->lengths[2] = write_text(draft, bpf_probe_read_kernel_str(end_of(draft), PATH_BYTES, given));
    event->lengths[3] = write_start(draft, event->lengths[2], AT_FDCWD);
  }
  write_ancestors(event);
  return gather(draft, OF_PROGRAMS, 0);
}
