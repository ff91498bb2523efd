// An existing container with the specs that its bundle has kept.
import { parseSpec } from '../../core/oci/read.js';
import { within } from '../../core/oci/refusal.js';
import type { Spec } from '../../core/oci/spec.js';
import type { Running } from '../../core/plan/record.js';
import { MARK_ANNOTATION } from '../../core/policy/requests.js';
import { textIfPresent } from '../../system/files.js';
import type { State } from '../../system/runtime.js';
import { originalPath, type Rewrite } from './bundle/side-files.js';
import { type Recorded, recordedOf } from './recorded.js';

export interface Entitled extends Running {
  state: State;
  changes?: Rewrite['changes'];
  warnings?: string[];
}

export function withSpec({ state, record, rewrite }: Recorded): Entitled {
  if (!rewrite) return { state, record };
  const { path, specText, changes, warnings } = rewrite;
  return { state, record, spec: within(path, () => parseSpec(specText)), changes, warnings };
}

/** What a container is held to. Nothing for one that plain runc created, or that asked for nothing. */
export function entitlementsOf(state: State | undefined): Entitled | undefined {
  const recorded = recordedOf(state);
  return recorded && withSpec(recorded);
}

/** The spec as the engine wrote it, if the bundle still vouches for the container. */
export function originalSpecOf({ state, spec }: Entitled): Spec | undefined {
  const path = originalPath(state.bundle, state.annotations?.[MARK_ANNOTATION] ?? '');
  const text = spec && textIfPresent(path, { follow: false });
  return text ? within(path, () => parseSpec(text)) : undefined;
}
