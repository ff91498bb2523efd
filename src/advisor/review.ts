// What a history holds that could as well be an intruder's, and so is never allowed without being named.
import { DAY_MS, type Entry, type History } from '../evidence/history.js';

/** A workload counts as settled this long after its history began. */
const SETTLING_MS = 5000;

/** Why an entry deserves a second look, if it does. */
export function whyNotable(
  { first, isDenied, findings }: Entry,
  history?: Pick<History, 'first' | 'last'>,
): string | undefined {
  if (isDenied) return 'was denied';
  if (findings) return 'was an audit finding';
  if (!history || first - history.first <= SETTLING_MS) return undefined;
  const span = history.last - history.first;
  return span > 60_000 && history.last - first < Math.min(DAY_MS, span / 10)
    ? 'is recent'
    : 'first appeared after the workload had settled';
}
