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
      if (entitlement.traits.repeats === 'allow-list' && entitlement.value === 'none') return true;
      const [rank, most] = [rankOf(entitlement), rankOf(other)];
      return rank !== undefined && most !== undefined ? rank <= most : entitlement.fullName === other.fullName;
    }),
  );
}
