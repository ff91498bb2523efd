// Something that the answer must allow, and the evidence for that.

import { describeUse } from '../../evidence/describe.js';
import { destinationOf } from '../../evidence/edit-index.js';
import type { Entry } from '../../evidence/history.js';
import { lookupsFor } from '../../evidence/stops.js';
import { howOften } from '../../evidence/times.js';
import type { Use } from '../../evidence/use.js';

export type Need = Use & {
  /** `expected`: it was not seen, and a service like this one needs it later. */
  source: 'trial' | 'history' | 'expected';
  reason: string;
};

export function needOfEntry(entry: Entry, source: 'trial' | 'history'): Need {
  const { program, count, last, isDenied } = entry;
  const when = source === 'trial' ? 'in a trial' : howOften(count, last);
  return {
    ...entry,
    source,
    reason: `${program} was seen to ${isDenied ? 'try to ' : ''}${describeUse(entry)} (${when})`,
  };
}

/** A need that no event shows. */
export const unseenNeed = (
  kind: 'capability' | 'privilege' | 'write',
  subject: string,
  reason: string,
  source: Need['source'] = 'expected',
): Need => ({ kind, subject, source, reason });

/** Such a lookup fails under a list as it did without one. */
export const isUnanswered = (use: Use) => use.kind === 'lookup' && Boolean(use.isUnanswered);

/** A name that was only looked up counts too, as a program such as nginx does not start without its answer. */
export function destinationsIn(needs: readonly Need[], withUnanswered = false): string[] {
  const isLookup = lookupsFor(needs);
  const isOwn = (need: Need) =>
    need.kind === 'destination' ||
    need.kind === 'host' ||
    (need.kind === 'lookup' && !isLookup(need) && (withUnanswered || !isUnanswered(need)));
  const subjects = needs.filter(isOwn).map(({ subject }) => subject);
  return [...new Set(subjects)].filter((subject) => destinationOf(subject).length).sort();
}
