// What the engine's own settings stopped in a container without entitlements, and the flag that would allow it.
import { describeUse } from '../../evidence/describe.js';
import type { Entry } from '../../evidence/history.js';
import { CAP_DROP, isByOwnSettings, READ_ONLY } from '../../evidence/own-settings.js';
import { capabilitiesIn } from '../../evidence/use.js';
import { whyHarmless } from '../known-programs.js';
import { type Findings, timesOf } from './findings.js';

function remedyFor(entry: Entry, setting: string): string {
  if (setting === CAP_DROP) return `with --cap-add=${capabilitiesIn(entry)[0]?.slice('CAP_'.length)}`;
  return setting === READ_ONLY && entry.subject !== '/'
    ? `with a volume at ${entry.subject}`
    : `by taking out ${setting}`;
}

/** `since` is when the container was first seen, as an earlier one may have had other settings. */
export function stoppedByOwnSettings(entries: readonly Entry[], since = 0): Findings {
  const denials = entries
    .filter((entry) => isByOwnSettings(entry) && entry.last >= since)
    .map((entry) => {
      const [{ program, count, by = [] }, harmless] = [entry, whyHarmless(entry)];
      const remedy = `allow it ${by.map((setting) => remedyFor(entry, setting)).join(', and ')}`;
      return {
        program,
        tried: describeUse(entry),
        by,
        remedy,
        count,
        ...timesOf(entry),
        ...(harmless && { harmless }),
      };
    });
  return { denials, remarks: [] };
}
