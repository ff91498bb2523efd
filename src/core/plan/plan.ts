import { applyEdits } from '../edits/apply.js';
import type { TaggedEdit } from '../edits/edit.js';
import type { Applied } from '../edits/steps.js';
import type { Spec } from '../oci/spec.js';
import { strayRequests } from '../policy/near-misses.js';
import type { Requests } from '../policy/requests.js';
import { type Circumstances, type Selected, type Source, select } from '../policy/select.js';
import { combine } from './combine.js';
import { fitToPod } from './in-pod.js';
import { refuseOverrides } from './overrides.js';

export interface InForce {
  name: string;
  source: Source;
  /** The entitlement that includes this one. */
  via?: string;
}

/** A container's entitlements, the edits they amount to, and the spec that results. */
export interface Plan extends Applied {
  entitlements: InForce[];
  edits: TaggedEdit[];
}

export function inForce({ entitlement, asked, source }: Omit<Selected, 'edits'>): InForce {
  return { name: entitlement.fullName, source, ...(asked !== entitlement && { via: asked.fullName }) };
}

/** request ▶ authorise ▶ combine ▶ apply to a copy ▶ validate */
export function plan(spec: Spec, requests: Requests, circumstances: Circumstances): Plan {
  const strays = strayRequests(spec, circumstances.pod, circumstances.policy.catalogue);
  const { selected, warnings: yielded } = fitToPod(
    select(spec, requests, circumstances),
    spec,
    requests,
    circumstances,
  );
  const applied = applyEdits(spec, combine(selected), circumstances.host);
  refuseOverrides(spec, applied.edits);
  const warnings = [...strays, ...yielded, ...applied.warnings];
  return { ...applied, warnings, entitlements: selected.map(inForce) };
}
