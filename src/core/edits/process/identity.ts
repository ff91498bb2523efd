import { Refusal } from '../../oci/refusal.js';
import { namespaceOf, processOf, type Spec } from '../../oci/spec.js';
import type { ProcessHost, ProcessStep } from '../host.js';

/** The uid inside the container that is root on the host, if any is. */
export function containerRootUid(spec: Spec, host: ProcessHost): number | undefined {
  const root = host.rootUid();
  if (root === undefined || !namespaceOf(spec, 'user')) return root;
  const mappings = spec.linux?.uidMappings ?? [];
  if (!mappings.length) {
    throw new Refusal(
      'cannot tell who is root in a user namespace whose mappings the spec omits. Add linux.uidMappings',
    );
  }
  const range = mappings.find(({ hostID = 0, size = 0 }) => root >= hostID && root < hostID + size);
  return range && (range.containerID ?? 0) + root - (range.hostID ?? 0);
}

export function refuseRoot(_: unknown, { spec, host }: ProcessStep): void {
  const uid = spec.process?.user?.uid ?? 0;
  // To the kernel's set*uid calls, 2^32-1 means "stay as you are".
  if (uid !== containerRootUid(spec, host) && uid !== 0xffffffff) return;
  throw new Refusal(
    `the process would run as uid ${uid}, which is root on the host. ` +
      'Give it another user (docker --user, runAsUser, process.user.uid) or a user namespace',
  );
}

export function noNewPrivileges(_: unknown, step: ProcessStep): void {
  const process = processOf(step.spec);
  if (process.noNewPrivileges) return;
  process.noNewPrivileges = true;
  step.changed('process.noNewPrivileges', 'stops setuid programs and file capabilities from raising privileges');
}
