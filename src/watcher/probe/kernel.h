/* The kernel's fields that the probe reads. libbpf finds their real places from the running kernel's BTF. */
#pragma once
#pragma clang attribute push(__attribute__((preserve_access_index)), apply_to = record)

#ifdef __aarch64__
struct pt_regs { __u64 regs[31], orig_x0; __s32 syscallno; };
struct thread_info { unsigned long flags; };
#define CALL_NUMBER(saved) ((__u32)(saved)->syscallno)
/* The result has taken the first argument's register. */
#define ARGUMENTS(saved) {(saved)->orig_x0, (saved)->regs[1], (saved)->regs[2], (saved)->regs[3], (saved)->regs[4]}
#define READ_PARAMETERS(into, saved) bpf_probe_read_kernel(into, sizeof into, saved)
#define RESULT(saved) BPF_CORE_READ(saved, regs[0])
#define EXECVE_FUNCTION "__arm64_sys_execve"
#define IS_COMPAT(task) ((task)->thread_info.flags & 1 << 22)
enum { EXECVE = 221, CAPSET = 91 };
#else
struct pt_regs { unsigned long di, si, dx, r10, r8, ax, orig_ax; };
struct thread_info { __u32 status; };
#define CALL_NUMBER(saved) ((saved)->orig_ax)
#define ARGUMENTS(saved) {(saved)->di, (saved)->si, (saved)->dx, (saved)->r10, (saved)->r8}
#define READ_PARAMETERS(into, saved) (into[0] = BPF_CORE_READ(saved, di), into[1] = BPF_CORE_READ(saved, si), into[2] = BPF_CORE_READ(saved, dx))
#define RESULT(saved) BPF_CORE_READ(saved, ax)
#define EXECVE_FUNCTION "__x64_sys_execve"
#define IS_COMPAT(task) ((task)->thread_info.status & 2)
enum { EXECVE = 59, CAPSET = 126 };
#endif

struct ns_common { unsigned int inum; };
struct mnt_namespace { struct ns_common ns; };
struct pid_namespace { struct ns_common ns; };
struct nsproxy { struct mnt_namespace *mnt_ns; };
struct upid { int nr; struct pid_namespace *ns; };
struct pid { unsigned int level; struct upid numbers[1]; };

typedef struct { __u32 val; } kuid_t;
typedef struct { __u32 val; } kgid_t;
struct user_namespace { int level; };
typedef struct { __u64 val; } kernel_cap_t;
struct cred { kuid_t uid, euid; kgid_t egid; kernel_cap_t cap_effective; struct user_namespace *user_ns; };

struct qstr { const unsigned char *name; };
struct inode { unsigned short i_mode; kuid_t i_uid; };
struct dentry { struct dentry *d_parent; struct qstr d_name; };
struct vfsmount { struct dentry *mnt_root; };
struct mount { struct mount *mnt_parent; struct dentry *mnt_mountpoint; struct vfsmount mnt; struct mnt_namespace *mnt_ns; };
struct path { struct vfsmount *mnt; struct dentry *dentry; };
struct file { struct path f_path; struct inode *f_inode; unsigned int f_mode; void *private_data; };
struct fdtable { unsigned int max_fds; struct file **fd; };
struct files_struct { struct fdtable *fdt; };
struct fs_struct { struct path root, pwd; };
struct mm_struct { struct file *exe_file; };
struct vm_area_struct { struct file *vm_file; };
struct linux_binprm { const char *filename, *interp; };

struct in6_addr { union { __u8 u6_addr8[16]; } in6_u; };
struct sock_common { __u16 skc_family; __be16 skc_dport; __be32 skc_daddr; struct in6_addr skc_v6_daddr; };
struct sock { struct sock_common __sk_common; __u8 sk_userlocks : 4; __u16 sk_type; };
struct socket { short type; struct sock *sk; };

struct kernfs_node { __u64 id; const char *name; struct kernfs_node *parent; };
struct kernfs_node___since_6_15 { struct kernfs_node *__parent; };
struct cgroup_root { int hierarchy_id; };
struct cgroup { struct kernfs_node *kn; struct cgroup_root *root; };
struct cgroup_subsys_state { struct cgroup *cgroup; };
struct css_set { struct cgroup_subsys_state *subsys[1]; struct cgroup *dfl_cgrp; };
enum cgroup_subsys_id { pids_cgrp_id };

struct task_struct {
  struct thread_info thread_info;
  struct task_struct *group_leader, *real_parent;
  struct pid *thread_pid;
  const struct cred *real_cred, *cred;
  char comm[16];
  struct mm_struct *mm;
  struct fs_struct *fs;
  struct files_struct *files;
  struct nsproxy *nsproxy;
  struct css_set *cgroups;
};

#pragma clang attribute pop
