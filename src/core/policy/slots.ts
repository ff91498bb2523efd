// A slot is what entitlements compete for: a family such as `network`, or a name such as `resources.memory`.
import { rankOf, slotOf } from '../entitlements/entitlement.js';
import { labelOf, type Part } from '../entitlements/part.js';
import { Refusal } from '../oci/refusal.js';

export function conflict(a: Part, b: Part, why: string): Refusal {
  return new Refusal(`${labelOf(a)} conflicts with ${labelOf(b)}: ${why}. Keep one of them`);
}

/** Two entitlements of one slot are the same where this is. */
const identityOf = ({ entitlement }: Part) => rankOf(entitlement) ?? entitlement.fullName;

/** Parts in a fixed order and without repeats. Refuses two that exclude each other. */
export function oneOfEach<P extends Part>(parts: readonly P[]): P[] {
  const slots = new Map<string, Map<unknown, P>>();
  const labelled = parts.map((part) => ({ part, label: labelOf(part) }));
  for (const { part } of labelled.sort((a, b) => (a.label < b.label ? -1 : Number(a.label > b.label)))) {
    const slot = slotOf(part.entitlement);
    const rivals = slots.get(slot) ?? new Map<unknown, P>();
    const identity = identityOf(part);
    if (rivals.has(identity)) continue;
    const { family, repeats } = part.entitlement.traits;
    const rival: P | undefined = rivals.values().next().value;
    if (rival && !repeats) throw conflict(rival, part, family ? `both are levels of ${family}` : 'it takes one value');
    const none = rival && (rival.entitlement.value === 'none' || part.entitlement.value === 'none');
    if (none && repeats === 'allow-list') throw conflict(rival, part, '"none" leaves nothing to allow');
    slots.set(slot, rivals.set(identity, part));
  }
  return [...slots.values()].flatMap((rivals) => [...rivals.values()]);
}

/** Those of `parts` whose slot none of `others` fills. */
export function notIn<P extends Part>(others: readonly Part[], parts: readonly P[]): P[] {
  const filled = new Set(others.map((part) => slotOf(part.entitlement)));
  return parts.filter((part) => !filled.has(slotOf(part.entitlement)));
}

export function inSlot<P extends Part>(slot: string, parts: readonly P[]): P[] {
  return parts.filter((part) => slotOf(part.entitlement) === slot);
}

/** Whether `parts` give a container no more than `limit` does. Both fill the same slot. */
export function isAsTight(parts: readonly Part[], limit: readonly Part[]): boolean {
  return parts.every(({ entitlement }) =>
    limit.some(({ entitlement: other }) => {
      const { value, traits } = entitlement;
      if (traits.repeats === 'allow-list' && (value ?? 'none') === 'none') return true;
      if (traits.meet) return other.value !== undefined && traits.meet(String(value), String(other.value)) === value;
      const [rank, most] = [rankOf(entitlement), rankOf(other)];
      return rank !== undefined && most !== undefined ? rank <= most : entitlement.fullName === other.fullName;
    }),
  );
}

/** The names of all that both lists allow. Nothing for entitlements whose values cannot lie within each other. */
export function commonTo(a: readonly Part[], b: readonly Part[]): string[] | undefined {
  const valued = (parts: readonly Part[]) =>
    parts.map((part) => part.entitlement).filter(({ value }) => value !== undefined);
  const [first] = valued(a);
  if (!first?.traits.meet) return undefined;
  const { meet, nothing = '' } = first.traits;
  const values = valued(a).flatMap((one) =>
    valued(b).flatMap((other) => meet(String(one.value), String(other.value)) ?? []),
  );
  return values.length ? values.map((value) => `${first.name}=${value}`) : [nothing];
}
