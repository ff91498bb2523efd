// The edits of entitlements that are known only by name. Each function takes the host's policy, and never a bare
// catalogue, so that the host's own entitlements cannot be left out.
import type { TaggedEdit } from '../edits/edit.js';
import type { Host } from '../edits/host.js';
import { withImplied } from '../edits/implied.js';
import type { Entitlement } from '../entitlements/entitlement.js';
import { splitName } from '../entitlements/name.js';
import { partsOf } from '../entitlements/part.js';
import type { Circumstances } from '../policy/select.js';
import { type InForce, inForce } from './plan.js';

/** `edits` with those that they imply whatever the image. With files to look at, a folder named rootfs would pass for one. */
export const withImpliedAnywhere = (edits: readonly TaggedEdit[], host: Host) =>
  withImplied(edits, {}, { ...host, files: undefined });

/** Each entitlement's own edits. One that the catalogue has since lost is left out. */
export function editsNamed(entitlements: readonly { name: string }[], { policy, host }: Circumstances): TaggedEdit[] {
  const { catalogue } = policy;
  return entitlements.flatMap(({ name }) => {
    if (!catalogue.has(splitName(name)[0])) return [];
    const [own] = catalogue.resolve(name).flatMap((one) => partsOf(one, catalogue, {}, host));
    return withImpliedAnywhere(own?.edits.map((edit) => ({ ...edit, from: name })) ?? [], host);
  });
}

/** What a request names, with all that those include. */
export function entitlementsIn(request: string | readonly string[], { policy }: Circumstances): InForce[] {
  const expanded = (asked: Entitlement) =>
    policy.catalogue.expand(asked).map((entitlement) => inForce({ entitlement, asked, source: 'annotation' }));
  // Each item of a list includes the same. What is named itself does not count as included.
  const all = new Map<string, InForce>();
  for (const one of policy.catalogue.resolve(request).flatMap(expanded))
    if (!all.has(one.name) || !one.via) all.set(one.name, one);
  return [...all.values()];
}

export const editsOfRequest = (request: readonly string[], circumstances: Circumstances) =>
  editsNamed(entitlementsIn(request, circumstances), circumstances);
