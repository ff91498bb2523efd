// The restrictions that stop an intruder: no new programs, a list of programs and a list of destinations. Each is enforced
// where the evidence supports it, and else audited.
import { limitsDestinations } from '../../core/edits/egress/hooks.js';
import { allowing, egress } from '../../core/entitlements/catalogue/egress.js';
import { running } from '../../core/entitlements/catalogue/filesystem.js';
import { editsOfRequest } from '../../core/plan/named.js';
import { stoppedBy } from '../../evidence/stops.js';
import { whyHarmless } from '../known-programs.js';
import { destinationsIn, isUnanswered, type Need, needOfEntry } from './need.js';
import { attempt, confirm, foldersOf, MOST_ROUNDS, type Profile, type ProfileSearch } from './profile-search.js';
import { mayFallBack, NO_NEW_PROGRAMS, programPaths, whyMaker } from './programs.js';
import type { Search } from './question.js';

export interface Restriction {
  name: string;
  /** Its entitlements. It has none where nothing is known to make it from. */
  items: string[];
  /** Why it is not enforced, if it is not. */
  whyNot?: string;
}

export interface Knowledge {
  /** What was seen is taken to be all: the history is long, or the user says so. */
  isComplete: boolean;
  /** Whether programs and connections were seen at all. */
  isSeen: boolean;
  hasHistory: boolean;
  /** The names of the workload's processes. */
  processes: readonly string[];
}

const PROGRAM_LIST = 'security.fs-exec';
const UNSEEN = 'nothing could watch it, which needs root on its host';
const TOO_SHORT = 'less than a week of it has been seen';

function restrictionsFor(
  { facts, kept, isJob }: ProfileSearch,
  request: readonly string[],
  needs: readonly Need[],
  knowledge: Knowledge,
): Restriction[] {
  const { target, sharesNetwork, peers = [] } = facts;
  const { isComplete, isSeen, hasHistory, processes } = knowledge;
  const whole = [...kept, ...request];
  const against = (items: readonly string[]) => {
    const [edits, own] = [editsOfRequest([...whole, ...items], target), new Set(items)];
    return needs.find(
      (need) => !isUnanswered(need) && !mayFallBack(need) && stoppedBy(need, edits).some((name) => own.has(name)),
    )?.reason;
  };
  const edits = editsOfRequest(whole, target);
  const isReadOnly = edits.some(({ kind }) => kind === 'read-only-root');
  const whyNewPrograms = isReadOnly
    ? (against([NO_NEW_PROGRAMS]) ?? (isComplete ? undefined : whyMaker(processes, isJob)))
    : 'its root stays writable';
  const programs: Restriction[] = [
    { name: NO_NEW_PROGRAMS, items: [NO_NEW_PROGRAMS], whyNot: whyNewPrograms },
    isSeen
      ? {
          name: PROGRAM_LIST,
          items: running(programPaths(needs, foldersOf(needs))),
          whyNot: whyNewPrograms ? `it includes ${NO_NEW_PROGRAMS}` : isComplete ? undefined : TOO_SHORT,
        }
      : { name: PROGRAM_LIST, items: [], whyNot: UNSEEN },
  ];
  if (edits.some(limitsDestinations)) return programs;
  if (!isSeen) return [...programs, { name: egress.name, items: [], whyNot: UNSEEN }];

  // A service that it depends on may be reached only later, unless a history shows otherwise.
  const listing = (withUnanswered: boolean) =>
    allowing([...new Set([...destinationsIn(needs, withUnanswered), ...(isComplete && hasHistory ? [] : peers)])]);
  const whyNot = sharesNetwork
    ? 'it shares a network, which no trial can'
    : isJob || isComplete
      ? against(listing(false))
      : TOO_SHORT;
  return [...programs, { name: egress.name, items: listing(whyNot !== undefined), whyNot }];
}

const enforcedIn = (restrictions: readonly Restriction[]) =>
  restrictions.filter(({ whyNot }) => !whyNot).flatMap(({ items }) => items);

/** For a failure whose cause no event shows. */
function* oneByOne(
  search: ProfileSearch,
  request: readonly string[],
  given: readonly Restriction[],
): Search<Restriction[]> {
  const tried: Restriction[] = [];
  for (const one of given) {
    const lacksBase = one.name === PROGRAM_LIST && tried[0]?.whyNot && `it includes ${NO_NEW_PROGRAMS}`;
    const failure =
      one.whyNot || lacksBase
        ? undefined
        : yield* attempt(search, [...request, ...enforcedIn([...tried, one])], one.name);
    tried.push({
      ...one,
      whyNot: one.whyNot ?? (failure ? `a trial failed under it: ${failure}` : lacksBase || undefined),
    });
  }
  return tried;
}

/** `profile` with those restrictions that it can have, as a trial confirms. */
export function* withRestrictions(
  search: ProfileSearch,
  profile: Profile,
  knowledge: Knowledge,
  round = 1,
): Search<Profile & { restrictions: Restriction[] }> {
  const { entitlements, needs } = profile;
  const wanted = restrictionsFor(search, entitlements, needs, knowledge);
  const settled = (restrictions: Restriction[]) => ({
    ...profile,
    entitlements: [...entitlements, ...enforcedIn(restrictions)],
    restrictions,
  });
  if (!enforcedIn(wanted).length) return settled(wanted);
  const { failure, denied } = yield* confirm(search, [...entitlements, ...enforcedIn(wanted)]);
  const stops = ({ items, whyNot }: Restriction, by: readonly string[] = []) => !whyNot && by.includes(items[0] ?? '');
  const unanswered = new Set(needs.filter(isUnanswered).map(({ subject }) => subject));
  const stopped = denied.filter(
    (entry) => !whyHarmless(entry) && !unanswered.has(entry.subject) && wanted.some((one) => stops(one, entry.by)),
  );
  if (stopped.length && round < MOST_ROUNDS) {
    const more = stopped.map((entry) => ({
      ...needOfEntry(entry, 'trial'),
      ...(entry.kind === 'lookup' && { isUnanswered: false }),
    }));
    return yield* withRestrictions(search, { ...profile, needs: [...needs, ...more] }, knowledge, round + 1);
  }
  const restrictions = wanted.map((one) =>
    stopped.some(({ by }) => stops(one, by)) ? { ...one, whyNot: 'each trial needed something more' } : one,
  );
  return settled(failure || stopped.length ? yield* oneByOne(search, entitlements, restrictions) : restrictions);
}
