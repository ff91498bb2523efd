import type { Edit } from '../edits/edit.js';

/**
 * What a pod's sandbox can take. It holds the namespaces that the pod's containers join, and runs as whatever user
 * its image names, so edits to those would break the pod.
 */
const HARMLESS: readonly Edit['kind'][] = [
  ...(['keep-capabilities', 'shed-capabilities', 'forbid-capabilities', 'no-new-privileges'] as const),
  ...(['deny-syscalls', 'deny-syscall-when', 'socket-families'] as const),
  ...(['mask-paths', 'mask-matches', 'read-only-paths', 'read-only-sys', 'read-only-cgroups'] as const),
  ...(['read-only-volumes', 'refuse-volumes', 'refuse-unsafe-mounts'] as const),
  ...(['standard-devices', 'read-only-devices', 'no-wildcard-devices'] as const),
];

export function suitsSandbox(edit: Edit): boolean {
  return HARMLESS.includes(edit.kind);
}
