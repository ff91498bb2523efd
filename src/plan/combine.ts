import { editsOfKind, type TaggedEdit } from '../edits/edit.js';
import type { Part } from '../entitlements/part.js';
import { conflict, oneOfEach } from '../policy/slots.js';

function capabilitiesOf(part: Part, kind: 'grant-capabilities' | 'forbid-capabilities'): string[] {
  return editsOfKind(part.edits, kind).flatMap((edit) => edit.capabilities);
}

/** The one list of edits that a set of entitlements amounts to, the same in whatever order they come. */
export function combine(parts: readonly Part[]): TaggedEdit[] {
  const ordered = oneOfEach(parts);
  for (const granter of ordered) {
    const granted = capabilitiesOf(granter, 'grant-capabilities');
    for (const banner of granted.length ? ordered : []) {
      const clash = capabilitiesOf(banner, 'forbid-capabilities').find((name) => granted.includes(name));
      if (clash) throw conflict(granter, banner, `the first grants ${clash} and the second forbids it`);
    }
  }
  return ordered.flatMap(({ edits, entitlement }) => edits.map((edit) => ({ ...edit, from: entitlement.fullName })));
}
