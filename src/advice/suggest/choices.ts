import { BUILT_INS } from '../../entitlements/catalogue/index.js';
import { slotOf } from '../../entitlements/entitlement.js';
import type { Policy, Rules } from '../../policy/policy.js';
import { entryOf } from '../entries.js';
import type { Levels } from './search.js';

/** By how much their grants give away. A host's own come last, since nothing is known of them. */
const ORDER = ['security.memory-lock', 'network', 'security', 'debug', 'host.processes', 'host.devices'];

/** The levels that can be tried. Lists have searches of their own, and a short trial says nothing of a ceiling. */
export function levelsOf(policy: Policy, rules: Rules): Levels[] {
  const plain = policy.catalogue.entries.filter(
    (entitlement) => entitlement.kind === 'void' && !entitlement.name.startsWith('security.fs-'),
  );
  const defaults = rules.defaults.flatMap((entitlement) => policy.catalogue.expand(entitlement));
  return [...new Set([...ORDER, ...plain.map(slotOf)])].map((slot) => {
    const levels = plain.filter((entitlement) => slotOf(entitlement) === slot);
    const entries = levels.map((entitlement) => entryOf(entitlement, policy, rules));
    const given = levels.findIndex((level) => defaults.some(({ name }) => name === level.name));
    const isBuiltIn = levels.every((level) => BUILT_INS.includes(level));
    return {
      restrictions: entries.filter(({ kind }) => isBuiltIn && kind === 'restriction').map(({ name }) => name),
      grants: entries
        .filter(({ kind, allowed }, index) => allowed && index > given && (kind === 'grant' || given >= 0))
        .map(({ name }) => name),
    };
  });
}
