import { orNothing } from '../../core/oci/refusal.js';
import { type ContainerRecord, onlyRestricts, parseRecord, restrictionsOnly } from '../../core/plan/record.js';
import { MARK_ANNOTATION, RECORD_ANNOTATION } from '../../core/policy/requests.js';
import type { State } from '../../system/runtime.js';
import { isMark, type Rewrite, readRewrite } from './bundle/side-files.js';

export interface Recorded {
  state: State;
  record: ContainerRecord;
  /** Missing where the bundle does not vouch for the record, or was not asked. */
  rewrite?: Rewrite;
}

const recordIn = ({ specText }: Rewrite): unknown =>
  orNothing(() => JSON.parse(specText).annotations[RECORD_ANNOTATION]);

/** Whether the caller wants the spec of a container with this record. */
export type WantsSpec = (record: ContainerRecord) => boolean;

/** Nothing for a container that plain runc created, or that asked for nothing. */
export function recordedOf(state: State | undefined, wantsSpec: WantsSpec = () => true): Recorded | undefined {
  const text = state?.annotations?.[RECORD_ANNOTATION];
  const record = parseRecord(text);
  if (!state || !record) return undefined;
  if (onlyRestricts(record) && !wantsSpec(record)) return { state, record };
  const mark = state.annotations?.[MARK_ANNOTATION];
  const rewrite = isMark(mark) ? readRewrite(state.bundle, mark) : undefined;
  return rewrite && recordIn(rewrite) === text
    ? { state, record, rewrite }
    : { state, record: restrictionsOnly(record) };
}
