// A slot is what entitlements compete for: a family such as `network`, or a name such as `resources.memory`.
import { rankOf, slotOf } from '../entitlements/entitlement.js';
import { labelOf, type Part } from '../entitlements/part.js';
import { Refusal } from '../oci/refusal.js';

export function conflict(a: Part, b: Part, why: string): Refusal {
  return new Refusal(`${labelOf(a)} conflicts with ${labelOf(b)}: ${why}. Keep one of them`);
}

function isSame({ entitlement: a }: Part, { entitlement: b }: Part): boolean {
  const rank = rankOf(a);
  return a.fullName === b.fullName || (rank !== undefined && rank === rankOf(b));
}

/** Parts in a fixed order and without repeats. Refuses two that exclude each other. */
export function oneOfEach<P extends Part>(parts: readonly P[]): P[] {
  const slots = new Map<string, P[]>();
  for (const part of parts.toSorted((a, b) => (labelOf(a) < labelOf(b) ? -1 : Number(labelOf(a) > labelOf(b))))) {
    const slot = slotOf(part.entitlement);
    const rivals = slots.get(slot) ?? [];
    if (rivals.some((rival) => isSame(rival, part))) continue;
    const { family, repeats } = part.entitlement.traits;
    const [rival] = rivals;
    if (rival && !repeats) throw conflict(rival, part, family ? `both are levels of ${family}` : 'it takes one value');
    const none = rival && [rival, part].some(({ entitlement }) => entitlement.value === 'none');
    if (none && repeats === 'allow-list') throw conflict(rival, part, '"none" leaves nothing to allow');
    slots.set(slot, [...rivals, part]);
  }
  return [...slots.values()].flat();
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
