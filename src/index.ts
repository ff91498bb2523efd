// The library. The core is pure; here it is given this machine as its default host.

import { createHash } from 'node:crypto';
import type { DestinationChange, Destinations, RefusedLately } from './admin/allow/index.js';
import type { Edit } from './core/edits/edit.js';
import type { Host } from './core/edits/host.js';
import { OciProfile as ProfileOnHost } from './core/entitlements/profile.js';
import { toSpec } from './core/oci/read.js';
import { Refusal } from './core/oci/refusal.js';
import { type EnforceOptions, enforceOn } from './core/plan/enforce.js';
import { EntitlementsManager as Manager } from './core/plan/manager.js';
import type { Plan } from './core/plan/plan.js';
import { parseBane } from './runtime/apparmor/bane.js';
import { type Confinement, confinementFor, standaloneProfile } from './runtime/apparmor/generate.js';
import type { Profile } from './runtime/apparmor/render.js';
import { localHost } from './system/facts.js';

export type { ApiAccess } from './core/edits/api-rules.js';
export type { Change } from './core/edits/apply.js';
export type { AppArmorRule, TaggedEdit } from './core/edits/edit.js';
export { BUILT_INS } from './core/entitlements/catalogue/index.js';
export type { Entitlement, EntitlementOptions } from './core/entitlements/entitlement.js';
export { intEntitlement, stringEntitlement, voidEntitlement } from './core/entitlements/entitlement.js';
export { type ParsedName, parseName } from './core/entitlements/name.js';
export { AUDIT_ANNOTATION, REQUEST_ANNOTATION } from './core/entitlements/request.js';
export { stringifyJson as stringifySpec } from './core/oci/json-write.js';
export { parseSpec } from './core/oci/read.js';
export type { Mount, Spec, SyscallArg } from './core/oci/spec.js';
export type { InForce } from './core/plan/plan.js';
export type { Confinement, Edit, EnforceOptions, Host, Plan, Profile as AppArmorProfile };
export { localHost, Refusal };

/** From a spec and a request to a new spec and its changes. Throws a `Refusal`, and never touches `spec`. */
export function enforce(spec: object, request: string | readonly string[], options: EnforceOptions = {}): Plan {
  return enforceOn(options.host ?? localHost(), spec, request, options);
}

/** A spec and the edits asked of it, with a helper for each kind of edit. */
export type OciProfile = ProfileOnHost;
export const OciProfile: new (spec: object, host?: Host) => OciProfile = class extends ProfileOnHost {
  constructor(spec: object, host = localHost()) {
    super(toSpec(spec), host);
  }
};

export class EntitlementsManager extends Manager {
  constructor(spec: object, host: Host = localHost()) {
    super(spec, host);
  }
}

export interface AppArmorOptions {
  /** The spec's own profile: ours are stacked on it. Only a grant of what an engine's default denies replaces that. */
  current?: string;
  /** The text of each file that `apparmor.profile=NAME` names. */
  files?: Record<string, string>;
}

/** The AppArmor profiles for a plan's or a profile's edits, if they call for any. Loading them is the caller's job. */
export function generateAppArmor(
  edits: readonly Edit[],
  { current, files = {} }: AppArmorOptions = {},
): Confinement | undefined {
  return confinementFor(
    edits.map((edit) => ({ from: '', ...edit })),
    {
      current,
      digest: (text) => createHash('sha256').update(text).digest('hex'),
      readFile(name, from) {
        if (Object.hasOwn(files, name)) return parseBane(Buffer.from(files[name] ?? ''), `${name}.toml`, from);
        throw new Refusal(`${from} needs its file. Give its text in the option files`);
      },
    },
  );
}

/** The profile for the text of a file in bane's format. */
export function renderBane(toml: string | Uint8Array, { complain = false } = {}): Profile {
  return standaloneProfile(parseBane(typeof toml === 'string' ? Buffer.from(toml) : toml, 'the file'), complain);
}

export type { DestinationChange, Destinations, RefusedLately };

/** The list that a running container has now, and what it was refused lately. Only root on its host may ask. */
export async function destinationsOf(
  container: string,
  options?: Pick<DestinationChange, 'root'>,
): Promise<Destinations & { refused: RefusedLately }> {
  return (await import('./admin/allow/index.js')).destinationsOf(container, options);
}

/** Changes that list as "entitle allow" does: in one step, or not at all. */
export async function changeDestinations(container: string, change: DestinationChange): Promise<Destinations> {
  return (await import('./admin/allow/index.js')).changeDestinations(container, change);
}
