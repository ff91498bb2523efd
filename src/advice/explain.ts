import type { Change } from '../edits/apply.js';
import { containersLike, runtimeBehind, stateRoots } from '../engines/state-roots.js';
import { Catalogue } from '../entitlements/lookup.js';
import { isRefusal, quote, Refusal } from '../oci/refusal.js';
import type { Spec } from '../oci/spec.js';
import type { InForce } from '../plan/plan.js';
import { strayRequests } from '../policy/near-misses.js';
import { podOf } from '../policy/pod.js';
import { requestsOf } from '../policy/requests.js';
import { exists } from '../system/lookup.js';
import type { State } from '../system/runtime.js';
import { stateOf } from '../system/runtime.js';
import { openBundle } from '../wrapper/bundle/open.js';
import { configPath } from '../wrapper/bundle/side-files.js';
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
    found && (await stateOf(found.id, { path: runtimeBehind(found), flags: ['--root', found.root], env: process.env }));
  if (!state)
    throw new Refusal(
      `found no container ${quote(id)}. Give its id and not its name, run as its owner, or give --root`,
    );
  const container = entitlementsOf(state);
  if (!container) return { entitlements: [], changes: [], warnings: await plainWarnings(state) };
  const { record, changes, spec, warnings = [] } = container;
  const unvouched = 'its bundle does not vouch for these: it was changed since, or plain runc made the container';
  return { entitlements: record.entitlements, changes, warnings: changes ? warnings : [unvouched], spec };
}

/** Nothing is written for a container without entitlements, so its warnings are worked out again from its spec. */
async function plainWarnings({ bundle, annotations }: State): Promise<string[]> {
  try {
    const { spec } = exists(configPath(bundle)) ? openBundle(bundle) : { spec: { annotations } };
    const pod = podOf(spec, { bundle });
    const asked = Object.values(requestsOf(spec, pod)).filter((request) => request?.trim());
    const bypassed = `it asks for ${asked.join(',')}, but did not go through the wrapper, so nothing holds it to that`;
    return [...(asked.length && !pod?.sandbox ? [bypassed] : []), ...strayRequests(spec, pod, new Catalogue())];
  } catch (error) {
    if (isRefusal(error)) return [error.message];
    throw error;
  }
}
