import { type Edit, widens } from '../edits/edit.js';
import type { Host } from '../edits/host.js';
import { isRefusal, messageOf, Refusal } from '../oci/refusal.js';
import type { Spec } from '../oci/spec.js';
import type { Entitlement } from './entitlement.js';
import type { Catalogue } from './lookup.js';
import { OciProfile } from './profile.js';

/** One entitlement with its edits worked out, once, so that what is authorised is what is applied. */
export interface Part {
  entitlement: Entitlement;
  edits: readonly Edit[];
  /** What was asked for: the entitlement itself, or one that includes it. */
  asked: Entitlement;
}

function partOf(entitlement: Entitlement, asked: Entitlement, spec: Spec, host: Host): Part {
  const profile = new OciProfile(spec, host);
  try {
    entitlement.enforce(profile);
  } catch (error) {
    const cause = isRefusal(error) ? error.message : `its callback failed: ${messageOf(error)}. Correct the callback`;
    throw new Refusal(`${entitlement.fullName}: ${cause}`);
  }
  return { entitlement, edits: profile.edits, asked };
}

export function partsOf(asked: Entitlement, catalogue: Catalogue, spec: Spec, host: Host): Part[] {
  return catalogue.expand(asked).map((entitlement) => partOf(entitlement, asked, spec, host));
}

/** The items of a list all include the same, so only the one that sorts first brings that. */
export function partsOfAll(asked: readonly Entitlement[], catalogue: Catalogue, spec: Spec, host: Host): Part[] {
  const firstItems = new Map<string, Entitlement>();
  for (const one of asked) {
    const first = firstItems.get(one.name);
    if (!first || one.fullName < first.fullName) firstItems.set(one.name, one);
  }
  return asked.flatMap((one) =>
    firstItems.get(one.name) === one ? partsOf(one, catalogue, spec, host) : partOf(one, one, spec, host),
  );
}

export function isGrant(part: Part): boolean {
  return part.edits.some(widens);
}

export function labelOf({ entitlement, asked }: Part): string {
  return asked === entitlement ? entitlement.fullName : `${entitlement.fullName} (in ${asked.fullName})`;
}
