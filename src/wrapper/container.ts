// What the runtime and the bundle say of an existing container.

import { parseSpec } from '../oci/read.js';
import { within } from '../oci/refusal.js';
import type { Spec } from '../oci/spec.js';
import { parseRecord, type Running, restrictionsOnly } from '../plan/record.js';
import { MARK_ANNOTATION, RECORD_ANNOTATION } from '../policy/requests.js';
import { textIfPresent } from '../system/files.js';
import { machine } from '../system/machine.js';
import { kernelText } from '../system/proc.js';
import type { Runtime, State } from '../system/runtime.js';
import type { Flags } from './argv.js';
import { isMark, originalPath, type Rewrite, readRewrite } from './bundle/side-files.js';

/** The planner's own environment is cut down; the launcher, its parent, still has the caller's. */
export function runtimeOfCall(path: string, flags: Flags): Runtime {
  const variables = kernelText(`/proc/${machine.launcherPid}/environ`).matchAll(/([^=\0]+)=([^\0]*)/g);
  return {
    path,
    flags: ['root', 'rootless'].flatMap((name) => (flags.has(name) ? [`--${name}`, flags.last(name) ?? ''] : [])),
    env: Object.fromEntries([...variables].map(([, name, value]) => [name, value])),
  };
}

export interface Entitled extends Running {
  state: State;
  changes?: Rewrite['changes'];
  warnings?: string[];
}

/** What a container is held to. Nothing for one that plain runc created, or that asked for nothing. */
export function entitlementsOf(state: State | undefined): Entitled | undefined {
  const text = state?.annotations?.[RECORD_ANNOTATION];
  const record = parseRecord(text);
  if (!state || !record) return undefined;
  const mark = state.annotations?.[MARK_ANNOTATION];
  const kept = isMark(mark) ? readRewrite(state.bundle, mark) : undefined;
  if (!kept || kept.annotation(RECORD_ANNOTATION) !== text) return { state, record: restrictionsOnly(record) };
  const { changes, warnings } = kept;
  return {
    state,
    record,
    changes,
    warnings,
    get spec() {
      return kept.spec;
    },
  };
}

/** The spec as the engine wrote it, if the bundle still vouches for the container. */
export function originalSpecOf({ state, spec }: Entitled): Spec | undefined {
  const path = originalPath(state.bundle, state.annotations?.[MARK_ANNOTATION] ?? '');
  const text = spec && textIfPresent(path, { follow: false });
  return text ? within(path, () => parseSpec(text)) : undefined;
}
