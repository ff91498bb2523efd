// What a running container is held to.

import type { TaggedEdit } from '../core/edits/edit.js';
import { describeList } from '../core/edits/egress/hooks.js';
import type { Change } from '../core/edits/steps.js';
import { Catalogue } from '../core/entitlements/lookup.js';
import { caught } from '../core/oci/refusal.js';
import type { Spec } from '../core/oci/spec.js';
import type { InForce } from '../core/plan/plan.js';
import { strayRequests } from '../core/policy/near-misses.js';
import { podOf } from '../core/policy/pod.js';
import { requestsOf } from '../core/policy/requests.js';
import { changedListOf, isDestination, withList } from '../runtime/sidecar/egress/present.js';
import { openBundle } from '../runtime/wrapper/bundle/open.js';
import { configPath } from '../runtime/wrapper/bundle/side-files.js';
import { entitlementsOf } from '../runtime/wrapper/container.js';
import { exists } from '../system/lookup.js';
import type { State } from '../system/runtime.js';
import type { Live } from './running.js';

export interface Explanation {
  entitlements: InForce[];
  /** Missing where the bundle no longer tells. */
  changes?: Change[];
  warnings: string[];
  /** It asked for entitlements, and runs without the wrapper. */
  bypassed?: boolean;
  spec?: Spec;
  edits?: TaggedEdit[];
}

export const bypassWarning = (request: string) =>
  `it asks for ${request}, but did not go through the wrapper, so nothing holds it to that`;

export function explainLive({ id, state }: Live): Explanation {
  const container = entitlementsOf(state);
  if (!container) {
    const { value, refusal = '' } = caught(() => warningsWithoutEntitlements(state));
    return { entitlements: [], changes: [], ...(value ?? { warnings: [refusal] }) };
  }
  const { record, changes, spec, warnings = [] } = container;
  const unvouched = 'its bundle does not vouch for these: it was changed since, or plain runc made the container';
  const explanation = { entitlements: record.entitlements, changes, warnings: changes ? warnings : [unvouched], spec };
  return record.entitlements.some(isDestination) ? withPresentList(id, explanation) : explanation;
}

/** As "entitle allow" has left it. */
function withPresentList(id: string, explanation: Explanation): Explanation {
  const { list } = changedListOf(id) ?? {};
  if (!list) return explanation;
  const entitlements = withList(explanation.entitlements, list);
  const text = describeList(list.map(({ destination }) => destination));
  const changes = explanation.changes?.map((change) =>
    isDestination({ name: change.entitlement })
      ? { ...change, entitlement: entitlements[0]?.name ?? '', ...(change.field === 'hooks' && { text }) }
      : change,
  );
  const timed = list.flatMap(({ destination, until }) =>
    until ? `, and ${destination} closes at ${new Date(until * 1000).toISOString()}` : [],
  );
  return {
    ...explanation,
    entitlements,
    changes,
    warnings: [...explanation.warnings, `"entitle allow" has changed its destinations${timed.join('')}`],
  };
}

/** Nothing is written for a container without entitlements, so its warnings are worked out again from its spec. */
function warningsWithoutEntitlements({ bundle, annotations }: State): Pick<Explanation, 'warnings' | 'bypassed'> {
  const { spec } = exists(configPath(bundle)) ? openBundle(bundle) : { spec: { annotations } };
  const pod = podOf(spec, { bundle });
  const asked = Object.values(requestsOf(spec, pod)).filter((request) => request?.trim());
  const bypassed = asked.length > 0 && !pod?.sandbox;
  const strays = strayRequests(spec, pod, new Catalogue());
  return { bypassed, warnings: bypassed ? [bypassWarning(asked.join(',')), ...strays] : strays };
}
