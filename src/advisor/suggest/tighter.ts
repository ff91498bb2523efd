// What only the user can take from an answer.
import { keeping, keptBy } from '../../core/entitlements/catalogue/keep.js';
import type { FirstPass } from '../../evidence/trial.js';
import { attempt, type Profile, type ProfileSearch } from './profile-search.js';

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
