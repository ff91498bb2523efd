import { editsOfKind, type TaggedEdit } from '../edits/edit.js';
import { isGrant, type Part } from '../entitlements/part.js';
import { conflict, oneOfEach } from '../policy/slots.js';

function capabilitiesOf(part: Part, kind: 'grant-capabilities' | 'forbid-capabilities'): string[] {
  return editsOfKind(part.edits, kind).flatMap((edit) => edit.capabilities);
}

/** A capability that the first grants and the second forbids. */
export function clashOf(granter: Part, banner: Part): string | undefined {
  const granted = capabilitiesOf(granter, 'grant-capabilities');
  return granted.length
    ? capabilitiesOf(banner, 'forbid-capabilities').find((name) => granted.includes(name))
    : undefined;
}

/** The one list of edits that a set of entitlements amounts to, the same in whatever order they come. */
export function combine(parts: readonly Part[]): TaggedEdit[] {
  const ordered = oneOfEach(parts);
  for (const granter of ordered.filter(isGrant)) {
    for (const banner of ordered) {
      const clash = clashOf(granter, banner);
      if (clash) throw conflict(granter, banner, `the first grants ${clash} and the second forbids it`);
    }
  }
  // The items of a list share all their edits but one, and the first item brings those for all.
  const firstItems = new Map<string, Part>();
  return ordered.flatMap((part) => {
    const { name, fullName } = part.entitlement;
    const shared = firstItems.get(name)?.edits;
    if (!shared) firstItems.set(name, part);
    return part.edits.filter((edit) => !shared?.includes(edit)).map((edit) => ({ ...edit, from: fullName }));
  });
}
