// The answer of "why".

import { type AuditList, underAudit } from '../../core/plan/audit-lists.js';
import { editsNamed } from '../../core/plan/named.js';
import { coverageOf } from '../../evidence/coverage.js';
import { merged } from '../../evidence/export.js';
import type { Entry, History, Run } from '../../evidence/history.js';
import type { Records } from '../../evidence/records.js';
import { type Findings, findingsFor, type Inquiry } from './findings.js';
import { beyondHistory } from './forecast.js';
import { stoppedByOwnSettings } from './own-settings.js';

/** What one audit list would have stopped, and the list that would not. */
export type AuditReport = AuditList & Findings;

export interface DenialReport extends Findings {
  name?: string;
  /** Why the container did not start, or how it failed. Missing where it worked, or was only watched. */
  failure?: string;
  /** The failure is that the entitlements refuse the container. */
  isRefused?: boolean;
  hasEntitlements: boolean;
  audits?: AuditReport[];
  /** The command that would open the refused destinations now. */
  allow?: string;
  /** The denials are those that a set would cause, and not those that happened. */
  isForecast?: boolean;
  /** What the answer rests on, where that is a history. */
  covers?: string;
  /** What could not be seen, each to follow "It did not see". */
  unseen: string[];
  /** How the trial differed from the workload. */
  notes?: string[];
}

/** What its entitlements stopped or would stop. For a container that has none, what the engine's own settings stopped. */
export const stoppedIn = (entries: readonly Entry[], inquiry: Inquiry & Pick<Run, 'first'>): Findings =>
  inquiry.entitlements.length || inquiry.isForecast
    ? findingsFor(entries, inquiry)
    : stoppedByOwnSettings(entries, inquiry.first);

/** `inquiry` has the entitlements that are enforced. */
export function auditReports(
  entries: readonly Entry[],
  lists: readonly AuditList[] = [],
  inquiry: Inquiry,
): Pick<DenialReport, 'audits'> {
  const found = entries.flatMap((entry) => (entry.findings ? { ...entry, count: entry.findings } : []));
  const audits = lists.map((list) => {
    const { audited, inherited } = underAudit(list.names, inquiry.entitlements, inquiry);
    return {
      ...list,
      ...findingsFor(found, { ...inquiry, entitlements: audited, beside: inherited, isForecast: true, isAudit: true }),
    };
  });
  return audits.length ? { audits } : {};
}

/** `finding`: something that matters was stopped or would be. `could-not-run`: it failed, and no entitlement was seen to cause that. */
export type Outcome = 'clean' | 'harmless' | 'finding' | 'could-not-run';

export function outcomeOf(reports: readonly DenialReport[]): Outcome {
  const stopped = reports.flatMap((one) => [one, ...(one.audits ?? [])]).flatMap(({ denials }) => denials);
  if (stopped.some(({ harmless }) => !harmless) || reports.some(({ isRefused }) => isRefused)) return 'finding';
  if (reports.some(({ failure }) => failure)) return 'could-not-run';
  return stopped.length ? 'harmless' : 'clean';
}

/**
 * What the entitlements stopped, or as a forecast what they would stop, of all that a history holds. `others` are those of
 * the workload under other tags of its image.
 */
export function reportOnHistory(
  own: History,
  records: Records,
  inquiry: Inquiry & Pick<Run, 'audit' | 'first'>,
  others: readonly History[] = [],
): DenialReport {
  const history = others.length ? merged([own, ...others]) : own;
  const { entitlements, isForecast = false } = inquiry;
  // A stop that has not come yet has been denied nothing.
  const { covers, lacks } = coverageOf([own, ...others], records, isForecast);
  return {
    ...stoppedIn(history.entries, { ...inquiry, span: history }),
    hasEntitlements: entitlements.length > 0,
    ...auditReports(history.entries, inquiry.audit, inquiry),
    isForecast,
    covers,
    unseen: isForecast ? [...lacks, ...beyondHistory(history.entries, editsNamed(entitlements, inquiry))] : lacks,
  };
}
