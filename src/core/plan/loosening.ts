// How one set of entitlements gives a container more than another did.
import { widens } from '../edits/edit.js';
import { slotOf } from '../entitlements/entitlement.js';
import { isGrant, type Part, partsOf } from '../entitlements/part.js';
import { caught } from '../oci/refusal.js';
import type { Circumstances } from '../policy/select.js';
import { inSlot, isAsTight } from '../policy/slots.js';

export interface Loosening {
  /** Those of the earlier set that no longer hold, and those of the later one that give more. */
  lost: string[];
  gained: string[];
}

const nameOf = ({ entitlement }: Part) => entitlement.fullName;

/** Nothing where `after` is as tight as `before`. Both are whole sets, with all that their entitlements include. */
export function looseningFrom(
  before: readonly string[],
  after: readonly string[],
  { policy: { catalogue }, host }: Circumstances,
): Loosening | undefined {
  const [had, has] = [new Set(before), new Set(after)];
  const loosening: Loosening = { lost: [], gained: [] };
  const read = (names: readonly string[], other: ReadonlySet<string>, unknown: string[]) =>
    names.flatMap((name) => {
      const [part] =
        caught(() => catalogue.resolve(name).flatMap((one) => partsOf(one, catalogue, {}, host))).value ?? [];
      // One that this policy does not define may have been anything.
      if (!part && !other.has(name)) unknown.push(name);
      return part ?? [];
    });
  const [earlier, later] = [read(before, has, loosening.lost), read(after, had, loosening.gained)];
  for (const slot of new Set([...earlier, ...later].map(({ entitlement }) => slotOf(entitlement)))) {
    const [old, now] = [inSlot(slot, earlier), inSlot(slot, later)];
    const [gone, added] = [old.filter((one) => !has.has(nameOf(one))), now.filter((one) => !had.has(nameOf(one)))];
    const isComparable = old.length > 0 && now.length > 0 && old[0]?.entitlement.traits.repeats !== 'stack';
    const looser = added.filter((one) => (isComparable ? !isAsTight([one], old) : isGrant(one)));
    if (isComparable && !looser.length) continue;
    loosening.lost.push(...gone.filter(({ edits }) => !edits.length || !edits.every(widens)).map(nameOf));
    loosening.gained.push(...looser.map(nameOf));
  }
  return loosening.lost.length || loosening.gained.length ? loosening : undefined;
}
