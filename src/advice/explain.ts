import type { Change } from '../edits/apply.js';
import { realRuntime } from '../engines/programs.js';
import { containersLike, stateRoots } from '../engines/state-roots.js';
import { quote, Refusal } from '../oci/refusal.js';
import type { Spec } from '../oci/spec.js';
import type { InForce } from '../plan/plan.js';
import { stateOf } from '../system/runtime.js';
import { entitlementsOf } from '../wrapper/container.js';

export interface Explanation {
  entitlements: InForce[];
  /** Missing where the bundle no longer tells. */
  changes?: Change[];
  warnings: string[];
  spec?: Spec;
}

export async function explainContainer(id: string, root: string | undefined): Promise<Explanation> {
  const [found, ...others] = containersLike(id, root ? [root] : stateRoots());
  if (others.length) throw new Refusal(`more than one container matches ${quote(id)}. Give its whole id, or --root`);
  const state =
    found && (await stateOf(found.id, { path: realRuntime(), flags: ['--root', found.root], env: process.env }));
  if (!state)
    throw new Refusal(
      `found no container ${quote(id)}. Give its id and not its name, run as its owner, or give --root`,
    );
  const container = entitlementsOf(state);
  if (!container) return { entitlements: [], changes: [], warnings: [] };
  const { record, changes, spec } = container;
  const warnings = changes
    ? []
    : ['its bundle does not vouch for these: it was changed since, or plain runc made the container'];
  return { entitlements: record.entitlements, changes, warnings, spec };
}
