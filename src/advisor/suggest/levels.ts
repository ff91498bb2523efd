// What the search may choose from, and what it leaves of the workload's own request.
import { type Entitlement, slotOf } from '../../core/entitlements/entitlement.js';
import { splitName } from '../../core/entitlements/name.js';
import { ownRequest, type Target } from '../../core/plan/preview.js';
import { rulesFor } from '../../core/policy/policy.js';
import { entryOf } from '../entries.js';

/** The choices for one family or name, from tightest to loosest. */
export interface Levels {
  restrictions: string[];
  /** What may give a failing workload more: allowed grants, and levels looser than the policy's default. */
  grants: string[];
}

/** Nothing is known of a host's own grants, so they come last. */
const dangerOf = ({ traits }: Entitlement) => traits.search?.danger ?? Number.MAX_SAFE_INTEGER;

/** The levels that can be tried. Lists have searches of their own, and a short trial says nothing of a ceiling. */
export function levelsOf(target: Target): Levels[] {
  const { catalogue } = target.policy;
  const rules = rulesFor(target.policy, target.pod?.namespace);
  const all = catalogue.entries.filter(({ kind, traits }) => kind === 'void' && !traits.search?.isList);
  const defaults = rules.defaults.flatMap((entitlement) => catalogue.expand(entitlement));
  return [...new Set(all.toSorted((a, b) => dangerOf(a) - dangerOf(b)).map(slotOf))].map((slot) => {
    const levels = all.filter((entitlement) => slotOf(entitlement) === slot);
    const entries = levels.map((entitlement) => entryOf(entitlement, target, rules));
    const given = levels.findIndex((level) => defaults.some(({ name }) => name === level.name));
    const isSearched = levels.every(({ traits }) => traits.search);
    return {
      restrictions: entries.filter(({ kind }) => isSearched && kind === 'restriction').map(({ name }) => name),
      grants: entries
        .filter(({ kind, allowed }, index) => allowed && index > given && (kind === 'grant' || given >= 0))
        .map(({ name }) => name),
    };
  });
}

/** The part of the workload's own request that is not searched anew. A misspelt name goes with the rest of its domain. */
export function keptOf(target: Target): string[] {
  const { catalogue } = target.policy;
  const isSearched = ([name]: [string, string?]) =>
    catalogue.has(name)
      ? catalogue.entry(name).traits.search
      : catalogue.entries.some(({ domain, traits }) => traits.search && name.toLowerCase().startsWith(`${domain}.`));
  return ownRequest(target).filter((item) => !isSearched(splitName(item)));
}
