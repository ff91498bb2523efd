// The answer of "why".
import { coverageOf, type Records } from '../../evidence/coverage.js';
import type { History } from '../../evidence/history.js';
import { type Findings, findingsFor, type Inquiry } from './findings.js';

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

/** What the entitlements stopped, or as a forecast what they would stop, of all that a history holds. */
export function reportOnHistory(history: History, records: Records, inquiry: Inquiry): DenialReport {
  const { entitlements, isForecast = false } = inquiry;
  // A stop that has not come yet has been denied nothing.
  const { covers, lacks } = coverageOf([history], records, isForecast);
  return {
    ...findingsFor(history.entries, inquiry),
    hasEntitlements: entitlements.length > 0,
    isForecast,
    covers,
    unseen: isForecast ? [...lacks, "whether it would reach a ceiling, or what it asks of the engine's API"] : lacks,
  };
}
