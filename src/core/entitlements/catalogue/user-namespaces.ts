import type { Edit } from '../../edits/edit.js';
import { ENOSYS } from '../../edits/seccomp/filter.js';

const CLONE_NEWUSER = 0x10000000;

const withNewUser = (name: string): Edit => ({
  kind: 'deny-syscall-when',
  name,
  args: [{ index: 0, value: CLONE_NEWUSER, valueTwo: CLONE_NEWUSER, op: 'SCMP_CMP_MASKED_EQ' }],
});

export const NO_USER_NAMESPACES: Edit[] = [
  withNewUser('clone'),
  withNewUser('unshare'),
  // seccomp cannot see clone3's flags. On ENOSYS, libc falls back to clone.
  { kind: 'deny-syscalls', names: ['clone3'], errno: ENOSYS },
];
