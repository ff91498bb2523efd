// The answer of "why".
import { editsNamed } from '../../core/plan/named.js';
import { coverageOf } from '../../evidence/coverage.js';
import { merged } from '../../evidence/export.js';
import type { History } from '../../evidence/history.js';
import type { Records } from '../../evidence/records.js';
import { type Findings, findingsFor, type Inquiry } from './findings.js';
import { beyondHistory } from './forecast.js';

export interface DenialReport extends Findings {
  name?: string;
  /** Why the container did not start, or how it failed. Missing where it worked, or was only watched. */
  failure?: string;
  hasEntitlements: boolean;
  /** The denials are those that a set would cause, and not those that happened. */
  isForecast?: boolean;
  /** What the answer rests on, where that is a history. */
  covers?: string;
  /** What could not be seen, each to follow "It did not see". */
  unseen: string[];
  /** How the trial differed from the workload. */
  notes?: string[];
}

/**
 * What the entitlements stopped, or as a forecast what they would stop, of all that a history holds. `others` are those of
 * the workload under other tags of its image.
 */
export function reportOnHistory(
  own: History,
  records: Records,
  inquiry: Inquiry,
  others: readonly History[] = [],
): DenialReport {
  const history = others.length ? merged([own, ...others]) : own;
  const { entitlements, isForecast = false } = inquiry;
  // A stop that has not come yet has been denied nothing.
  const { covers, lacks } = coverageOf([own, ...others], records, isForecast);
  return {
    ...findingsFor(history.entries, inquiry),
    hasEntitlements: entitlements.length > 0,
    isForecast,
    covers,
    unseen: isForecast ? [...lacks, ...beyondHistory(history.entries, editsNamed(entitlements, inquiry))] : lacks,
  };
}
