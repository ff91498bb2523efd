import { editsOfKind, type TaggedEdit } from '../edits/edit.js';
import type { Part } from '../entitlements/part.js';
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
  for (const granter of ordered) {
    for (const banner of ordered) {
      const clash = clashOf(granter, banner);
      if (clash) throw conflict(granter, banner, `the first grants ${clash} and the second forbids it`);
    }
  }
  return ordered.flatMap(({ edits, entitlement }) => edits.map((edit) => ({ ...edit, from: entitlement.fullName })));
}
