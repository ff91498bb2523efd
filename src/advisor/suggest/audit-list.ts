// The audit list of an answer: all that the evidence does not yet support, and what a quiet list has since proved.
import { writing } from '../../core/entitlements/catalogue/filesystem.js';
import { slotOf } from '../../core/entitlements/entitlement.js';
import { namesOf, splitName } from '../../core/entitlements/name.js';
import { auditOf } from '../../core/plan/audit-lists.js';
import { looseningFrom } from '../../core/plan/loosening.js';
import { editsOfRequest, entitlementsIn } from '../../core/plan/named.js';
import type { Target } from '../../core/plan/preview.js';
import { isProven, judgeFor, quietOf } from '../../evidence/audit.js';
import { describeUse } from '../../evidence/describe.js';
import type { History } from '../../evidence/history.js';
import { stoppedBy } from '../../evidence/stops.js';
import type { Restriction } from './lists.js';
import { isUnanswered } from './need.js';
import { attempt, foldersOf, type Profile, type ProfileSearch, unconfirmed } from './profile-search.js';
import { mayFallBack, NO_NEW_PROGRAMS } from './programs.js';
import type { Search } from './question.js';

export interface NotEnforced {
  what: string;
  reason: string;
  isAudited: boolean;
}

export interface Audited {
  audit: string[];
  notEnforced: NotEnforced[];
}

function slotsIn({ policy: { catalogue } }: Target) {
  const slotOfName = (name: string) =>
    catalogue.has(splitName(name)[0]) ? slotOf(catalogue.entry(splitName(name)[0])) : name;
  /** By its slot, the entitlements of a request. */
  return (names: readonly string[]) => {
    const slots = new Map<string, string[]>();
    for (const name of names) slots.get(slotOfName(name))?.push(name) ?? slots.set(slotOfName(name), [name]);
    return slots;
  };
}

/** What the profile would have tighter if it kept nothing on a guess. */
function withoutGuesses(search: ProfileSearch, { needs }: Profile): Restriction[] {
  const bySlot = slotsIn(search.facts.target);
  const given = bySlot(unconfirmed(search, needs).entitlements);
  const seen = bySlot(
    unconfirmed(
      search,
      needs.filter(({ source }) => source !== 'expected'),
    ).entitlements,
  );
  return [...seen]
    .filter(([slot, items]) => items.join() !== given.get(slot)?.join())
    .map(([, items]) => ({
      name: namesOf(items).join(),
      items,
      whyNot: 'the answer keeps more on a guess, and a finding will tell whether that is needed',
    }));
}

/** The workload's own lists: those that it asks for, and those that it last ran with. */
function ownLists(target: Target, histories: readonly History[]) {
  const [latest] = histories.flatMap(({ runs }) => runs).sort((a, b) => b.last - a.last);
  const [asked = [], last = []] = [auditOf(target.spec, target).lists, latest?.audit].map((lists) =>
    lists?.filter(({ source }) => source !== 'policy'),
  );
  return {
    asked,
    proven: [...asked, ...last].filter((list) => histories.some((history) => isProven(quietOf(history, list)))),
  };
}

/** `entitlements` with what has been audited without a finding for long enough. Nothing gets looser by that. */
function* promoted(
  search: ProfileSearch,
  { entitlements, needs }: Profile,
  proven: readonly string[],
): Search<string[]> {
  const { target } = search.facts;
  const bySlot = slotsIn(target);
  const [slots, kept] = [bySlot(entitlements), bySlot(search.kept)];
  for (const [slot, items] of bySlot(proven)) {
    const own = slots.get(slot);
    if (!kept.has(slot) && (!own || !looseningFrom(own, items, target))) slots.set(slot, items);
  }
  const request = [...slots.values()].flat();
  if (request.toSorted().join() === entitlements.toSorted().join()) return entitlements;
  const edits = editsOfRequest(request, target);
  const isSafe = needs.every(
    (need) => need.source === 'expected' || isUnanswered(need) || mayFallBack(need) || !stoppedBy(need, edits).length,
  );
  return isSafe && !(yield* attempt(search, request, 'the quiet audit list')) ? request : entitlements;
}

export function* withAuditList(
  search: ProfileSearch,
  profile: Profile & { restrictions: Restriction[] },
  histories: readonly History[],
): Search<Profile & Audited> {
  const { target } = search.facts;
  const bySlot = slotsIn(target);
  const { asked, proven } = ownLists(target, histories);
  const entitlements = yield* promoted(search, profile, [...new Set(proven.flatMap(({ names }) => names))]);
  const [before, now] = [
    bySlot(profile.entitlements),
    bySlot(entitlementsIn([...entitlements, ...search.kept], target).map(({ name }) => name)),
  ];
  const isPromoted = (items: string[]) =>
    entitlements !== profile.entitlements &&
    [...bySlot(items).keys()].some((slot) => now.has(slot) && now.get(slot)?.join() !== before.get(slot)?.join());
  const left = [...profile.restrictions.filter(({ whyNot }) => whyNot), ...withoutGuesses(search, profile)].filter(
    ({ items }) => !isPromoted(items),
  );

  const audit = left.flatMap(({ items }) => items);
  // Without its folders, the read-only root that this includes would report every write.
  if (audit.includes(NO_NEW_PROGRAMS) && !now.has('security.fs-write') && !bySlot(audit).has('security.fs-write'))
    audit.push(...writing(foldersOf(profile.needs.filter(({ subject }) => subject !== '/'))));
  const filled = bySlot(audit);
  const own = [...bySlot(asked.find(({ source }) => source === 'annotation')?.names ?? [])]
    .filter(
      ([slot, items]) =>
        !filled.has(slot) &&
        (!now.has(slot) || (!before.has(slot) && items.some((item) => !now.get(slot)?.includes(item)))),
    )
    .map(([, items]) => ({ name: namesOf(items).join(), items, whyNot: 'it is on the present audit list' }));
  return {
    ...profile,
    entitlements,
    audit: [...audit, ...own.flatMap(({ items }) => items)].sort(),
    notEnforced: [...left, ...own].map(({ name, items, whyNot = '' }) => ({
      what: name,
      reason: whyNot,
      isAudited: items.length > 0,
    })),
  };
}

const MOST_NAMED = 5;

/** What the workload is known to do, and the audit list cannot be made to allow. */
export function auditRisks(
  { facts: { target }, kept }: ProfileSearch,
  { entitlements, audit, needs }: Profile & Audited,
): string[] {
  const enforced = [...entitlements, ...kept];
  const [judge, edits] = [judgeFor(audit, entitlementsIn(enforced, target), target), editsOfRequest(enforced, target)];
  const found = needs.filter(
    (need) => need.source !== 'expected' && !stoppedBy(need, edits).length && judge(need).by.length,
  );
  const uses = [...new Set(found.map(describeUse))];
  return uses.length
    ? [`No audit list can allow it to ${uses.slice(0, MOST_NAMED).join(', ')}, so that will be a finding each time.`]
    : [];
}
