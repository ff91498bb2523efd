// Running edits on a copy of a spec, each by the step for its kind.
import { cloneJson } from '../oci/json-value.js';
import { within } from '../oci/refusal.js';
import type { Spec } from '../oci/spec.js';
import type { Edit, EditOf, TaggedEdit } from './edit.js';
import type { Host, Step } from './host.js';

export interface Change {
  entitlement: string;
  /** The part of the spec, such as `process.capabilities`. */
  field: string;
  text: string;
}

export interface Applied {
  spec: Spec;
  changes: Change[];
  warnings: string[];
}

export type Steps<Facts = Host> = { [K in Edit['kind']]: (edit: EditOf<K>, step: Step<Facts>) => void };

/** Runs in the order of `steps`, whatever order the edits are in. `run` is for further work on the result. */
export function runSteps<Facts>(
  steps: Partial<Steps<Facts>>,
  original: Spec,
  edits: readonly TaggedEdit[],
  host: Facts,
) {
  const order = new Map(Object.keys(steps).map((kind, index) => [kind, index]));
  const result: Applied = { spec: cloneJson(original), changes: [], warnings: [] };
  const results = new Map<unknown, unknown>();
  const run = (entitlement: string, work: (step: Step<Facts>) => void) => {
    const step: Step<Facts> = {
      original,
      spec: result.spec,
      host,
      edits,
      changed: (field, text) => result.changes.push({ entitlement, field, text }),
      warn: (text) => result.warnings.push(`${entitlement}: ${text}`),
      once<T>(ask: (step: Step<Facts>) => T) {
        if (!results.has(ask)) results.set(ask, ask(step));
        return results.get(ask) as T;
      },
    };
    within(entitlement, () => work(step));
  };

  for (const edit of edits.toSorted((a, b) => (order.get(a.kind) ?? 0) - (order.get(b.kind) ?? 0))) {
    const apply = steps[edit.kind] as (edit: Edit, step: Step<Facts>) => void;
    run(edit.from, (step) => apply(edit, step));
  }
  return { result, run };
}
