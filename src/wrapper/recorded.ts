import { type ContainerRecord, parseRecord, restrictionsOnly } from '../plan/record.js';
import { MARK_ANNOTATION, RECORD_ANNOTATION } from '../policy/requests.js';
import type { State } from '../system/runtime.js';
import { isMark, type Rewrite, readRewrite } from './bundle/side-files.js';

export interface Recorded {
  state: State;
  record: ContainerRecord;
  /** Missing where the bundle does not vouch for the record. */
  rewrite?: Rewrite;
}

function recordIn({ specText }: Rewrite): unknown {
  try {
    return JSON.parse(specText).annotations[RECORD_ANNOTATION];
  } catch {
    return undefined;
  }
}

/** Nothing for a container that plain runc created, or that asked for nothing. */
export function recordedOf(state: State | undefined): Recorded | undefined {
  const text = state?.annotations?.[RECORD_ANNOTATION];
  const record = parseRecord(text);
  if (!state || !record) return undefined;
  const mark = state.annotations?.[MARK_ANNOTATION];
  const rewrite = isMark(mark) ? readRewrite(state.bundle, mark) : undefined;
  return rewrite && recordIn(rewrite) === text
    ? { state, record, rewrite }
    : { state, record: restrictionsOnly(record) };
}
