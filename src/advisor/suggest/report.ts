// What an answer keeps, and why.

import type { TaggedEdit } from '../../core/edits/edit.js';
import { shortName } from '../../core/edits/process/capability-names.js';
import { isWithin } from '../../core/oci/paths.js';
import { editsOfRequest } from '../../core/plan/named.js';
import { type Coverage, coverageOf } from '../../evidence/coverage.js';
import type { Entry, History } from '../../evidence/history.js';
import type { Records } from '../../evidence/records.js';
import { lookupsFor, stoppedBy } from '../../evidence/stops.js';
import type { Use } from '../../evidence/use.js';
import { whyHarmless } from '../known-programs.js';
import { whyNotable } from '../review.js';
import type { Audited } from './audit-list.js';
import { type Need, needOfEntry } from './need.js';
import type { Profile, ProfileSearch } from './profile-search.js';
import type { Suggestion } from './search.js';

export interface Kept {
  /** A capability, a folder, or something else that a tighter set would take away. */
  what: string;
  reason: string;
}

export interface Advice extends Suggestion, Audited {
  /** What the container keeps, each with its evidence. */
  keeps: Kept[];
  /** What may break later under the answer. */
  risks: string[];
  /** The history that the answer covers. */
  history?: Coverage;
  /** What it keeps for something in that history that is rare, came late, or was denied or audited. */
  review: string[];
  /** What was left as it is, because a trial proves nothing about it, and how trials differed from the workload. */
  unjudged: string[];
  /** What would be tighter still, if the user knows more than a trial can. */
  tighter: string[];
  /** Where it connected to, where that could be seen. */
  destinations?: string[];
}

const ORDINARY_SOCKETS = ['unix', 'inet', 'inet6', 'netlink'];

/** A use as a row of the table. Nothing for one that every answer of its kind allows. */
export function rowNameOf({ kind, subject }: Use): string | undefined {
  if (kind === 'capability') return shortName(subject);
  if (kind === 'privilege') return 'setuid programs';
  if (kind === 'port') return `port ${subject}`;
  if (kind === 'socket') return ORDINARY_SOCKETS.includes(subject) ? undefined : `${subject} sockets`;
  if (kind === 'write' && subject === '/') return 'a writable root';
  return ['write', 'call', 'system-file', 'device'].includes(kind) ? subject : undefined;
}

function firstOfEach<T extends { what: string }>(rows: readonly T[]): T[] {
  const met = new Set<string>();
  return rows.filter(({ what }) => !met.has(what) && met.add(what));
}

/** Each thing has its first reason, and several with one reason share a row. */
export function grouped(given: readonly Kept[]): Kept[] {
  const groups = new Map<string, string[]>();
  for (const { what, reason } of firstOfEach(given)) groups.set(reason, [...(groups.get(reason) ?? []), what]);
  return [...groups].map(([reason, things]) => ({ what: things.join(', '), reason }));
}

/** For each thing that `edits` allow of `needs`, its first reason. */
function keptFor(needs: readonly Need[], edits: readonly TaggedEdit[]): Kept[] {
  const allowed = needs.filter((need) => !whyHarmless(need) && !stoppedBy(need, edits).length);
  const folders = allowed.filter(({ kind }) => kind === 'write').map(({ subject }) => subject);
  const isInner = ({ kind, subject }: Need) =>
    kind === 'write' && folders.some((outer) => outer !== subject && isWithin(subject, outer));
  const rows = allowed.flatMap((need) => {
    const [what, rank] = [rowNameOf(need), ['capability', 'privilege', 'write'].indexOf(need.kind) >>> 0];
    return what && !isInner(need) ? [{ what, reason: need.reason, rank }] : [];
  });
  return grouped(firstOfEach(rows).sort((a, b) => a.rank - b.rank));
}

const LISTED: readonly Use['kind'][] = ['program', 'destination', 'host', 'lookup'];

/** What the answer keeps only for entries of a history that could as well be an intruder's. */
function forReview(
  histories: readonly History[],
  needs: readonly Need[],
  edits: readonly TaggedEdit[],
  hasLists: boolean,
): string[] {
  const isCovered = (entry: Entry, other: Use) =>
    other.kind === entry.kind &&
    (entry.kind === 'write' ? isWithin(entry.subject, other.subject) : other.subject === entry.subject);
  const all = histories.flatMap((history) =>
    history.entries.map((entry) => ({
      entry,
      why: whyNotable(entry, history) ?? (entry.count <= 2 ? 'is rare' : undefined),
    })),
  );
  const usual = [
    ...all.filter(({ why }) => !why).map(({ entry }) => entry),
    ...needs.filter(({ source }) => source === 'trial'),
  ];
  const isLookup = lookupsFor(all.map(({ entry }) => entry));
  const isListed = (entry: Entry) =>
    hasLists &&
    (entry.kind === 'library'
      ? entry.isWritable || entry.isNew || entry.isAmongPrograms
      : LISTED.includes(entry.kind) && !isLookup(entry));
  const rows = all.flatMap(({ entry, why }) => {
    const what = rowNameOf(entry) ?? (isListed(entry) ? entry.subject : undefined);
    const isKept = !whyHarmless(entry) && !stoppedBy(entry, edits).length;
    const isShown = why && what && isKept && !usual.some((other) => isCovered(entry, other));
    return isShown ? [{ what, text: `${what} ${why}: ${needOfEntry(entry, 'history').reason}` }] : [];
  });
  return firstOfEach(rows).map(({ text }) => text);
}

/** The part of the advice that follows from the profile alone, with the edits of the whole answer. */
export function reportOn(
  search: ProfileSearch,
  profile: Profile & Audited,
  histories: readonly History[],
  records?: Records,
) {
  const { needs, failures, untested, audit, notEnforced } = profile;
  const entitlements = [...new Set([...profile.entitlements, ...search.kept])].sort();
  const edits = editsOfRequest(entitlements, search.facts.target);
  const grants = search.opened.failures.map(({ entitlement, failure }) => ({ what: entitlement, reason: failure }));
  const unjudged = grouped(untested.map(({ name, why }) => ({ what: name, reason: why })));
  return {
    entitlements,
    audit,
    notEnforced,
    edits,
    keeps: [...grants, ...keptFor(needs, edits)],
    ...(records && histories.length > 0 && { history: coverageOf(histories, records) }),
    review: forReview(histories, needs, edits, !search.facts.plain),
    failures,
    unjudged: unjudged.map(({ what, reason }) => `${what}: ${reason}`),
  };
}
