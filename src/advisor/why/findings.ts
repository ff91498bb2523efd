// From evidence to what a set of entitlements stops, most important first, and the one request that would allow it.

import type { TaggedEdit } from '../../core/edits/edit.js';
import { shortName } from '../../core/edits/process/capability-names.js';
import { wordsOf } from '../../core/edits/words.js';
import { namesOf } from '../../core/entitlements/name.js';
import { editsNamed } from '../../core/plan/named.js';
import type { InForce } from '../../core/plan/plan.js';
import { findingOf } from '../../evidence/audit.js';
import { describeUse } from '../../evidence/describe.js';
import type { Entry, History } from '../../evidence/history.js';
import { isByOwnSettings } from '../../evidence/own-settings.js';
import { lookupsFor, stoppedBy } from '../../evidence/stops.js';
import { capabilitiesIn, capabilityUse, type Use } from '../../evidence/use.js';
import { GO_TOGETHER, kindsOf, SUDO_CAPABILITIES, whyHarmless } from '../known-programs.js';
import { remedyFor, requestAllowing, type Setting } from '../remedy.js';
import { whyNotable } from '../review.js';
import { MADE_IN_ADVANCE, madeInAdvance } from './forecast.js';

export interface Stopped {
  program: string;
  /** What it could not do, as in "create /var/cache/nginx". */
  tried: string;
  /** The entitlements that stopped it. */
  by: string[];
  /** The smallest change that would allow it. */
  remedy: string;
  count: number;
  /** As ISO 8601. */
  first: string;
  last: string;
  /** Why a program usually does as well without, if it does. */
  harmless?: string;
}

export interface Findings {
  denials: Stopped[];
  /** The whole request, in place of the container's own, that allows what matters of them. */
  request?: string[];
  /** What else that request allows and why, and what no request can change. */
  remarks: string[];
  /** The programs, destinations and folders that the request adds, and that could be an intruder's. */
  review?: string[];
}

export interface Inquiry extends Setting {
  entitlements: readonly InForce[];
  /** All that the workload has done or tried counts, and not only what was really denied. */
  isForecast?: boolean;
  /** What else holds the container. It may allow a use, and what it stops is left out. */
  beside?: readonly InForce[];
  /** When the history of the entries began and ended. */
  span?: Pick<History, 'first' | 'last'>;
  /** Looks in the container's files for a program that gives users root. */
  findSudo?(): string | undefined;
}

/** The kinds that most surely break a program come first. */
const ORDER = wordsOf('ceiling privilege capability port write volume host destination lookup api');
const rankOf = ({ entry, harmless }: Finding) =>
  harmless ? 100 : ORDER.includes(entry.kind) ? ORDER.indexOf(entry.kind) : 50;

interface Finding {
  entry: Entry;
  by: string[];
  harmless?: string;
}

function stoppedIn(
  entries: readonly Entry[],
  edits: readonly TaggedEdit[],
  { isForecast, isAudit, beside = [] }: Inquiry,
): Finding[] {
  const others = new Set(beside.map(({ name }) => name));
  const stopping = (use: Use) =>
    isAudit ? findingOf(use, edits, (name) => !others.has(name)).by : stoppedBy(use, edits);
  // A lookup that got no address fails under any list as it did without one.
  const wouldCount = (entry: Entry) => isAudit || !(entry.kind === 'lookup' && entry.isUnanswered);
  const findings = entries
    .filter((entry) => (entry.isDenied ? isForecast || !isByOwnSettings(entry) : isForecast && wouldCount(entry)))
    .map((entry): Finding => {
      const premade = isForecast && madeInAdvance(entry, edits);
      return premade
        ? { entry: premade, by: stopping(premade), harmless: MADE_IN_ADVANCE }
        : { entry, by: stopping(entry), harmless: whyHarmless(entry) };
    })
    .filter(({ by }) => by.length);
  const isLookup = lookupsFor(findings.map(({ entry }) => entry));
  return findings
    .filter(({ entry }) => entry.isDenied || !isLookup(entry))
    .sort((a, b) => rankOf(a) - rankOf(b) || a.entry.first - b.entry.first);
}

/** A program stops at its first denial, and so shows none of those that would have come next. */
function comingNext(denied: readonly Entry[], { findSudo }: Inquiry): { uses: Use[]; reason: string }[] {
  const sudo = denied.some(({ program }) => kindsOf(program).some((kind) => kind.runsCommands)) && findSudo?.();
  const next = (names: readonly string[], reason: string, ...uses: Use[]) => ({
    uses: [...uses, ...names.map((name) => capabilityUse(name))],
    reason,
  });
  const sudoReason = `the container has a rule that lets a user run ${sudo}`;
  return denied.flatMap((entry) => {
    const [own, { program }] = [capabilitiesIn(entry), entry];
    if (!own.length && entry.kind !== 'privilege') return [];
    const together = GO_TOGETHER.filter(([first = '']) => own.includes(first));
    return [
      ...kindsOf(program).map(({ kind, capabilities, reason }) =>
        next(capabilities, `${program} is ${kind}: ${reason}`),
      ),
      ...(sudo ? [next(SUDO_CAPABILITIES, sudoReason, { kind: 'privilege', subject: sudo })] : []),
      ...together.map((names) => next(names, `${program} usually needs them next`)),
    ];
  });
}

export const timesOf = ({ first, last }: Entry) => ({
  first: new Date(first).toISOString(),
  last: new Date(last).toISOString(),
});

const REVIEWED: readonly Use['kind'][] = ['program', 'library', 'destination', 'host', 'lookup', 'write'];

function forReview(entries: readonly Entry[], { span }: Inquiry): Pick<Findings, 'review'> {
  const lines = entries.flatMap((entry) => {
    const why = REVIEWED.includes(entry.kind) && whyNotable(entry, span);
    return why ? `${entry.subject} ${why}` : [];
  });
  return lines.length ? { review: [...new Set(lines)] } : {};
}

export function findingsFor(entries: readonly Entry[], inquiry: Inquiry): Findings {
  const { entitlements, beside = [] } = inquiry;
  const stopped = stoppedIn(entries, editsNamed([...entitlements, ...beside], inquiry), inquiry);
  const denials = stopped.map(({ entry, by, harmless }): Stopped => {
    const { program, count } = entry;
    const [tried, remedy] = [describeUse(entry), remedyFor(entry, by, inquiry)];
    return { program, tried, by: namesOf(by), remedy, count, ...timesOf(entry), ...(harmless && { harmless }) };
  });
  // The folder above one that is made in advance is much wider, and is seldom needed.
  const all = stopped.filter(({ harmless }) => harmless !== MADE_IN_ADVANCE).map(({ entry }) => entry);
  if (!all.length) return { denials, remarks: [] };

  const serious = stopped.filter(({ harmless }) => !harmless).map(({ entry }) => entry);
  const uses: Use[] = serious.length ? [...serious] : [...all];
  const review = forReview(serious, inquiry);
  const remarks = serious.length && serious.length < all.length ? ['It does not allow what is usually harmless.'] : [];
  let request = requestAllowing(entitlements, uses, inquiry);
  const denied = serious.filter(({ isDenied }) => isDenied);
  for (const { uses: next, reason } of comingNext(denied, inquiry)) {
    const allowed = request.flatMap((name) => editsNamed([{ name }], inquiry));
    const missing = next.filter((use) => stoppedBy(use, allowed).length);
    if (!missing.length) continue;
    uses.push(...missing);
    request = requestAllowing(entitlements, uses, inquiry);
    const names = missing.map(({ kind, subject }) => (kind === 'capability' ? shortName(subject) : 'setuid programs'));
    remarks.push(`It also allows ${names.join(', ')}, as ${reason}.`);
  }
  const stopping = new Set(stopped.flatMap(({ by }) => by));
  for (const { name, source } of entitlements) {
    const isFromPolicy = source === 'required' || source === 'default';
    if (isFromPolicy && stopping.has(name))
      remarks.push(
        `${name} is ${source === 'required' ? 'required by' : 'a default of'} the host's policy, so leaving it out of a request does not remove it.`,
      );
  }
  return { denials, request, remarks, ...review };
}
