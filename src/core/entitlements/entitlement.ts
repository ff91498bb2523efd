import { quote, Refusal, within } from '../oci/refusal.js';
import { parseName } from './name.js';
import type { OciProfile } from './profile.js';

export interface EntitlementOptions {
  /** One line, for `entitle list`. */
  summary?: string;
  /** Other entitlements that come with this one. */
  includes?: readonly string[];
}

/** An entitlement in plain words, each part in full sentences. */
export interface Guide {
  purpose: string;
  /** What stops working under it or, for a grant, what it gives away. */
  breaks: string;
  /** What to use or do then. */
  instead: string;
}

/** What a workload may well not use in a short trial, and need afterwards. */
export type Stoppable = 'shared-network' | 'clients' | 'low-ports' | 'storage' | 'other-processes';

/** What "suggest" knows of an entitlement that it searches for. Any other stays in a workload's request as it is. */
export interface SearchTraits {
  /** It is made from what the workload needs, and is not tried as a level. */
  isList?: true;
  /** How much its family's grants give away. The mildest are tried first. */
  danger?: number;
  /** It only refuses, or changes nothing of a container that it suits. */
  needsNoTrial?: true;
  stops?: Stoppable[];
}

/** What the catalogue adds, so that a request can be weighed against the policy. */
export interface Traits extends EntitlementOptions {
  guide?: Guide;
  search?: SearchTraits;
  aliases?: readonly string[];
  /** The levels of one family exclude each other. Without one, the values of one name do. */
  family?: string;
  /** For an entitlement that competes with one of another name, without being a level of a family. */
  slot?: string;
  /** Orders a family's levels or a name's values: lower is tighter. */
  rank?: (value: string) => bigint;
  /** For a name whose values go together: each one more opens more (`allow-list`) or shuts more (`stack`). */
  repeats?: 'allow-list' | 'stack';
  /** For values that can lie within each other: all that both allow, as a value, if there is any. */
  meet?: (a: string, b: string) => string | undefined;
  /** What is left when two lists of such values have nothing in common. */
  nothing?: string;
  /** What it includes is only where a container starts from, so requiring this entitlement does not require that. */
  includesAsDefault?: true;
  /** Checks a value and gives its standard spelling. */
  readValue?: (value: string) => string;
  /** A value to show in help. */
  example?: string;
}

export interface Entitlement {
  readonly kind: 'void' | 'int' | 'string';
  /** Without the value: `resources.pids`. */
  readonly name: string;
  /** With the value, if it has one: `resources.pids=100`. */
  readonly fullName: string;
  readonly domain: string;
  readonly identifier: string;
  readonly value?: bigint | string;
  readonly traits: Traits;
  /** The same entitlement with another value. */
  withValue(value: string | undefined): Entitlement;
  /** Records this entitlement's own edits on `profile`. */
  enforce(profile: OciProfile): void;
}

export type Callback<V> = (profile: OciProfile, value: V) => unknown;

function readInt(text: string): bigint {
  const value = /^[+-]?\d{1,30}$/.test(text) ? BigInt(text) : undefined;
  if (value !== undefined && value === BigInt.asIntN(64, value)) return value;
  throw new Refusal(`${quote(text)} is not a whole number of 64 bits. Write digits only`);
}

/** Makes an entitlement of any kind. An int or string one that has no value yet gets it from a request. */
export function define<V>(kind: Entitlement['kind'], text: string, callback: Callback<V>, traits: Traits): Entitlement {
  const { name, domain, identifier, value: written } = parseName(text);
  const needsValue = () =>
    new Refusal(`${name} needs a value. Write ${name}=${traits.example ?? (kind === 'int' ? 'NUMBER' : 'VALUE')}`);
  const read = (raw: string) => {
    if (kind === 'void') throw new Refusal(`${name} takes no value. Write it without "="`);
    if (!raw) throw needsValue();
    return within(name, () => (kind === 'int' ? readInt : String)(traits.readValue?.(raw) ?? raw));
  };
  const value = written === undefined ? undefined : read(written);
  const isComplete = kind === 'void' || value !== undefined;

  const entitlement: Entitlement = {
    kind,
    name,
    fullName: value === undefined ? name : `${name}=${value}`,
    domain,
    identifier,
    value,
    traits,
    withValue(other) {
      if (other !== undefined) return define(kind, `${name}=${other}`, callback, traits);
      if (isComplete) return entitlement;
      throw needsValue();
    },
    enforce(profile) {
      if (!isComplete) throw needsValue();
      const result = callback(profile, value as V);
      if (!(result instanceof Promise)) return;
      result.catch(() => {});
      throw new Refusal('its callback is async, so its edits would come too late. Make it synchronous');
    },
  };
  return Object.freeze(entitlement);
}

const own = ({ summary, includes }: EntitlementOptions = {}): Traits => ({ summary, includes });

/** An entitlement without a value, such as `network.none`. */
export function voidEntitlement(
  name: string,
  callback: (profile: OciProfile) => unknown,
  options?: EntitlementOptions,
) {
  return define('void', name, callback, own(options));
}

/** An entitlement with a 64-bit value: `acme.workers=4`, or `acme.workers` to take the value from a request. */
export function intEntitlement(fullName: string, callback: Callback<bigint>, options?: EntitlementOptions) {
  return define('int', fullName, callback, own(options));
}

/** An entitlement with a text value: `acme.hide=/srv`, or `acme.hide` to take the value from a request. */
export function stringEntitlement(fullName: string, callback: Callback<string>, options?: EntitlementOptions) {
  return define('string', fullName, callback, own(options));
}

/** By shape: a plugin may hold another copy of this library. */
export function isEntitlement(value: unknown): value is Entitlement {
  const { name, enforce, withValue } = (value ?? {}) as Partial<Entitlement>;
  return typeof name === 'string' && typeof enforce === 'function' && typeof withValue === 'function';
}

/** What two entitlements compete for: a family, or else a name. */
export function slotOf({ traits, name }: Entitlement): string {
  return traits.family ?? traits.slot ?? name;
}

export function rankOf({ traits, value }: Entitlement): bigint | undefined {
  return traits.rank?.(String(value));
}
