// The catalogue as people read it: what each entry does, and whether this host's policy allows it.
import { describeEdit } from '../core/edits/describe.js';
import type { Entitlement, Guide } from '../core/entitlements/entitlement.js';
import { isGrant, type Part, partsOf } from '../core/entitlements/part.js';
import { caught } from '../core/oci/refusal.js';
import { withImpliedAnywhere } from '../core/plan/named.js';
import { isAllowed } from '../core/policy/allow.js';
import type { Circumstances } from '../core/policy/select.js';

export interface Entry {
  name: string;
  /** The name as one would ask for it, with a sample value if it takes one. */
  example: string;
  family: string;
  aliases: readonly string[];
  summary: string;
  /** Missing for a host's own entries. */
  guide?: Guide;
  /** `depends`: a plugin's entry, which only its value can tell. */
  kind: 'restriction' | 'grant' | 'depends';
  allowed: boolean;
  default: boolean;
  required: boolean;
  does: string[];
}

/** Nothing for a plugin's entry that has no sample value, or refuses it. */
export function partsOfSample(entitlement: Entitlement, { policy, host }: Circumstances): Part[] | undefined {
  const { value, traits } = entitlement;
  const sample = value === undefined ? traits.example : undefined;
  return caught(() => partsOf(entitlement.withValue(sample), policy.catalogue, {}, host)).value;
}

export function entryOf(
  entitlement: Entitlement,
  circumstances: Circumstances,
  rules = circumstances.policy.rules,
): Entry {
  const { host, allow = [] } = circumstances;
  const { name, fullName, domain, kind, value, traits } = entitlement;
  const parts = partsOfSample(entitlement, circumstances);
  const isIn = (list: readonly Entitlement[]) => list.some((other) => other.name === name);
  const grants = parts?.some(isGrant);
  const given = isIn(rules.defaults) || isIn(rules.require);
  return {
    name,
    example: kind === 'void' || value !== undefined ? fullName : `${name}=${traits.example ?? 'VALUE'}`,
    family: traits.family ?? (domain || name),
    aliases: traits.aliases ?? [],
    summary: traits.summary ?? '',
    ...(traits.guide && { guide: traits.guide }),
    kind: (grants && 'grant') || (parts ? 'restriction' : 'depends'),
    allowed: grants === false || given || isAllowed(entitlement, [...rules.allow, ...allow]),
    default: isIn(rules.defaults),
    required: isIn(rules.require),
    does: (parts ?? []).flatMap((part) => {
      const through = part.entitlement.name === name ? '' : `through ${part.entitlement.fullName}: `;
      const edits = withImpliedAnywhere(
        part.edits.map((edit) => ({ ...edit, from: name })),
        host,
      );
      // The words for a capability's grant cover its system calls.
      return edits
        .filter(({ impliedBy }) => impliedBy !== 'grant-capabilities')
        .map((edit) => through + describeEdit(edit));
    }),
  };
}
