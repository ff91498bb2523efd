// What can be taken from a profile only on a long history, or on the user's word.
import { limitsDestinations } from '../../core/edits/egress/hooks.js';
import { allowing, egress } from '../../core/entitlements/catalogue/egress.js';
import { keeping, keptBy } from '../../core/entitlements/catalogue/keep.js';
import { editsOfRequest } from '../../core/plan/named.js';
import type { FirstPass } from '../../evidence/trial.js';
import { attempt, type Profile, type ProfileSearch } from './profile-search.js';
import type { Search, WorkloadFacts } from './question.js';

/** A job has shown all that it reaches. A service gets a list only where `isKnown`. `destinations` are missing if unseen. */
export function* withDestinations(
  search: ProfileSearch,
  profile: Profile,
  destinations: readonly string[] | undefined,
  isKnown: boolean,
): Search<Profile & { tighter: string[] }> {
  const { target, plain, sharesNetwork, peers = [] } = search.facts;
  const { entitlements, untested } = profile;
  const asItIs = { ...profile, tighter: [] };
  if (sharesNetwork || editsOfRequest([...entitlements, ...search.kept], target).some(limitsDestinations))
    return asItIs;
  const unseen = { name: egress.name, why: 'seeing where it connects needs root on its host' };
  if (!destinations) return plain ? asItIs : { ...asItIs, untested: [...untested, unseen] };
  const list = allowing([...new Set([...destinations, ...peers])]);
  const request = [...entitlements, ...list];
  if ((search.isJob || isKnown) && !plain && !(yield* attempt(search, request, list.join(','))))
    return { ...asItIs, entitlements: request };
  return { ...asItIs, tighter: [`If it reaches nothing else later, add ${list.join(',')}`] };
}

const AS_OWN_USER = ['security.confined', keeping([]), 'security.non-root'] as const;

/** A service that starts as root and then is one other user may as well start as that user. */
export function* ownUserAdvice(search: ProfileSearch, { entitlements }: Profile, { processes }: FirstPass) {
  const { target, hasEngine } = search.facts;
  const users = new Set(processes.map(({ user }) => user));
  const [user = '0:'] = users;
  if (users.size > 1 || user.startsWith('0:') || target.spec.process?.user?.uid || !hasEngine) return [];
  const replaced = search.families.find(({ restrictions }) => restrictions.includes(AS_OWN_USER[0]))?.restrictions;
  const rest = entitlements.filter((name) => !replaced?.includes(name) && !keptBy(name));
  if (yield* attempt(search, [...rest, ...AS_OWN_USER], `the user ${user}`, user)) return [];
  return [
    `It also works when it starts as its own user. If ${user} owns its data, use --user ${user}, with ${AS_OWN_USER.join(',')} in place of its level and its capabilities`,
  ];
}

export function newProgramsAdvice({ target, plain }: WorkloadFacts, entitlements: readonly string[]): string[] {
  return !plain && editsOfRequest(entitlements, target).some(({ kind }) => kind === 'read-only-root')
    ? ['If it never runs a program or loads a library that it wrote itself, add security.fs-no-new-programs']
    : [];
}
