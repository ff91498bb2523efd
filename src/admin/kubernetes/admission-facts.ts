// What the admission policy must know of the catalogue and the policy, as tables.

import { partsOfSample } from '../../advisor/entries.js';
import type { Edit } from '../../core/edits/edit.js';
import { type Entitlement, slotOf } from '../../core/entitlements/entitlement.js';
import { splitName } from '../../core/entitlements/name.js';
import { isGrant, type Part } from '../../core/entitlements/part.js';
import { whyUnjudged } from '../../core/plan/audit-lists.js';
import { isAllowed } from '../../core/policy/allow.js';
import type { Policy, Rules } from '../../core/policy/policy.js';
import { select } from '../../core/policy/select.js';
import { onThisHost } from '../../workload/input.js';

/**
 * What a level of `network` does to the network of its pod. `own`: the container leaves it. `joins`: it stays, unless
 * that is the node's. `reserves`: likewise, and it needs the low ports closed. `any`: it stays in any case.
 */
export type NetworkUse = 'own' | 'joins' | 'reserves' | 'any';

export interface NamespaceFacts {
  /** The grants that the namespace may not have, by every name that they go by. */
  refused: string[];
  /** Those values of them that it may have all the same, as `name=value`. */
  allowedValues: string[];
  /** For a container that asks for no level. */
  network: NetworkUse;
  /** What the policy's table for the namespace has every container get. */
  imposed: string[];
}

export interface AdmissionFacts {
  /** By name, whether a request for it has a value. `either`: it has one of its own, which a request may replace. */
  values: Record<string, 'none' | 'needed' | 'either'>;
  networks: Record<string, NetworkUse>;
  /** The names that are of no use in an audit list. */
  unjudged: string[];
  /** The empty name stands for every namespace without a table. */
  namespaces: Record<string, NamespaceFacts>;
}

const namesOf = ({ name, traits }: Entitlement) => [name, ...(traits.aliases ?? [])];

function networkUseOf(parts: readonly Part[]): NetworkUse | undefined {
  const edits = parts.find(({ entitlement }) => slotOf(entitlement) === 'network')?.edits;
  const has = (kind: Edit['kind']) => edits?.some((edit) => edit.kind === kind);
  if (has('own-namespace')) return 'own';
  if (has('reserve-low-ports')) return 'reserves';
  return has('leave-host-namespace') ? 'joins' : edits && 'any';
}

function namespaceFacts(policy: Policy, rules: Rules, hasTable: boolean): NamespaceFacts {
  const { catalogue } = policy;
  const imposed = [...rules.defaults, ...rules.require];
  const given = imposed.flatMap((one) => catalogue.expand(one)).map(({ fullName }) => fullName);
  // A plugin's entry that only its value can tell is left to the node.
  const isRefused = (entry: Entitlement) =>
    !isAllowed({ ...entry, fullName: entry.name }, rules.allow) &&
    partsOfSample(entry, onThisHost(policy))?.some(
      (part) => isGrant(part) && !given.includes(part.entitlement.fullName),
    );
  const refused = catalogue.entries.filter(isRefused).flatMap(namesOf);
  return {
    refused,
    allowedValues: [...rules.allow, ...given].filter((one) => one.includes('=') && refused.includes(splitName(one)[0])),
    network: networkUseOf(select({}, {}, onThisHost({ ...policy, rules }))) ?? 'any',
    imposed: hasTable ? imposed.map(({ fullName }) => fullName) : [],
  };
}

export function admissionFacts(policy: Policy): AdmissionFacts {
  const byName = <T>(read: (entry: Entitlement) => T | undefined) =>
    Object.fromEntries(
      policy.catalogue.entries.flatMap((entry) => {
        const value = read(entry);
        return value === undefined ? [] : namesOf(entry).map((name) => [name, value] as const);
      }),
    );
  const tables = [...policy.namespaces].map(([name, rules]) => [name, namespaceFacts(policy, rules, true)]);
  return {
    values: byName(({ kind, value }) => (kind === 'void' ? 'none' : value === undefined ? 'needed' : 'either')),
    networks: byName((entry) => networkUseOf(partsOfSample(entry, onThisHost(policy)) ?? [])),
    unjudged: Object.keys(
      byName((entry) => {
        const parts = partsOfSample(entry, onThisHost(policy));
        return parts && whyUnjudged(entry, parts);
      }),
    ),
    namespaces: Object.fromEntries([...tables, ['', namespaceFacts(policy, policy.rules, false)]]),
  };
}
