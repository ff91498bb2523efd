// The edits that bear on a process alone. exec needs no others, and so loads none.
import { checkProcess } from '../../oci/read-process.js';
import { Refusal } from '../../oci/refusal.js';
import type { Process } from '../../oci/spec.js';
import type { TaggedEdit } from '../edit.js';
import type { ProcessHost } from '../host.js';
import { limitOpenFiles } from '../resources/open-files.js';
import { type Change, runSteps, type Steps } from '../steps.js';
import { forbidCapabilities, grantCapabilities, keepCapabilities, shedCapabilities } from './capabilities.js';
import { noNewPrivileges, refuseRoot } from './identity.js';

/** In the order that they have for a whole spec. */
const STEPS: Partial<Steps<ProcessHost>> = {
  'grant-capabilities': grantCapabilities,
  'refuse-root': refuseRoot,
  'forbid-capabilities': forbidCapabilities,
  'keep-capabilities': keepCapabilities,
  'shed-capabilities': shedCapabilities,
  'no-new-privileges': noNewPrivileges,
  ceiling: ({ limit }, step) => limitOpenFiles(BigInt(limit), step),
};

export function applyProcessEdits(
  given: Process,
  edits: readonly TaggedEdit[],
  host: ProcessHost,
): { process: Process; changes: Change[] } {
  if (
    edits.some(
      (edit) => !Object.hasOwn(STEPS, edit.kind) || (edit.kind === 'ceiling' && edit.resource !== 'open-files'),
    )
  )
    throw new Refusal("the container's record has an edit that no release writes there. Create the container anew");
  const {
    spec: { process = {} },
    changes,
  } = runSteps(STEPS, { process: given }, edits, host).result;
  checkProcess(process);
  return { process, changes };
}
