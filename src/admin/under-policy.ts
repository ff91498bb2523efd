// What another policy would make of a container at its next start.
import type { Stopped } from '../advisor/why/findings.js';
import { reportOnHistory } from '../advisor/why/report.js';
import { sameJson } from '../core/oci/json-value.js';
import { isRefusal } from '../core/oci/refusal.js';
import type { Policy } from '../core/policy/policy.js';
import type { History } from '../evidence/history.js';
import type { Records } from '../evidence/records.js';
import type { Decision } from '../runtime/wrapper/decide.js';
import { loadPolicy } from '../runtime/wrapper/policy-file.js';
import { type Input, preview } from '../workload/input.js';

export interface UnderPolicy {
  verdict: 'same' | 'changed' | 'refused' | 'not applied';
  detail?: string;
  /** What its entitlements would then stop, of all in its history. Missing where it has none. */
  wouldStop?: Stopped[];
  /** What that rests on, and what it could not see, as "why" gives them. */
  covers?: string;
  unseen?: string[];
}

export interface Candidate {
  input(): Promise<Input>;
  entitlements: string[];
  bypassed: boolean;
  /** Missing where its engine does not tell. */
  usesWrapper?: boolean;
}

/** How `after` differs from what the container has. */
async function changeTo(after: Decision, given: Input, entitlements: string[]): Promise<UnderPolicy> {
  const before = await loadPolicy()
    .then((current) => preview(given, current))
    .catch(() => undefined);
  const then = after.entitlements.map(({ name }) => name);
  // For a model, the list so far is the request alone, without what today's policy adds.
  const now = given.facts && before ? before.entitlements.map(({ name }) => name) : entitlements;
  const differences = [
    ...then.filter((name) => !now.includes(name)).map((name) => `gains ${name}`),
    ...now.filter((name) => !then.includes(name)).map((name) => `loses ${name}`),
  ];
  if (differences.length) return { verdict: 'changed', detail: differences.join(', ') };
  const isRedefined = before && before.entitlements.length === then.length && !sameJson(before.edits, after.edits);
  return isRedefined
    ? { verdict: 'changed', detail: 'one of its entitlements is defined differently' }
    : { verdict: 'same' };
}

export async function underPolicy(
  found: Candidate,
  policy: Policy,
  records: Records,
  history?: History,
): Promise<UnderPolicy> {
  const { input, entitlements, usesWrapper, bypassed } = found;
  const unapplied =
    (usesWrapper === false || bypassed) &&
    ({ verdict: 'not applied', detail: 'its runtime is not the wrapper' } as const);
  if (unapplied && !history) return unapplied;
  try {
    const given = await input();
    const after = await preview(given, policy);
    const inquiry = { policy, host: after.host, entitlements: after.entitlements, isForecast: true };
    const report = history && reportOnHistory(history, records, inquiry);
    const forecast = report && { wouldStop: report.denials, covers: report.covers, unseen: report.unseen };
    return { ...(unapplied || (await changeTo(after, given, entitlements))), ...forecast };
  } catch (error) {
    if (!isRefusal(error)) throw error;
    return unapplied
      ? { ...unapplied, detail: `${unapplied.detail}, which would refuse it: ${error.message}` }
      : { verdict: 'refused', detail: error.message };
  }
}
