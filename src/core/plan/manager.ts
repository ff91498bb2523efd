import { applyEdits } from '../edits/apply.js';
import type { TaggedEdit } from '../edits/edit.js';
import type { Host } from '../edits/host.js';
import type { Applied, Change } from '../edits/steps.js';
import type { Entitlement } from '../entitlements/entitlement.js';
import { Catalogue } from '../entitlements/lookup.js';
import { parseName } from '../entitlements/name.js';
import { type Part, partsOf } from '../entitlements/part.js';
import { OciProfile } from '../entitlements/profile.js';
import { toSpec } from '../oci/read.js';
import type { Spec } from '../oci/spec.js';
import { oneOfEach } from '../policy/slots.js';
import { combine } from './combine.js';
import { refuseOverrides } from './overrides.js';

/** Gathers entitlements for one spec. It knows no policy: the program that calls it is the authority. */
export class EntitlementsManager {
  readonly #base: Spec;
  readonly #host: Host;
  readonly #catalogue = new Catalogue();
  #parts: Part[] = [];
  #edits: TaggedEdit[] = [];
  #applied: Applied;

  constructor(spec: object, host: Host) {
    this.#base = toSpec(spec);
    this.#host = host;
    this.#applied = applyEdits(this.#base, [], host);
  }

  /** Enforces entitlements at once. If any is refused, none is added. */
  add(...entitlements: Entitlement[]): this {
    const added = entitlements.flatMap((one) => partsOf(one, this.#catalogue, this.#base, this.#host));
    const parts = oneOfEach([...this.#parts, ...added]);
    const edits = combine(parts);
    const applied = applyEdits(this.#base, edits, this.#host);
    refuseOverrides(this.#base, applied.edits);
    this.#applied = applied;
    this.#parts = parts;
    this.#edits = edits;
    return this;
  }

  /** Adds built-in entitlements by name, such as `resources.memory=256M`. */
  addBuiltIn(...names: string[]): this {
    return this.add(...this.#catalogue.resolve(names));
  }

  /** A name without a value matches any value. */
  has(wanted: Entitlement | string): boolean {
    const { name, value } = typeof wanted === 'string' ? parseName(wanted) : wanted;
    return this.list().some(
      (own) =>
        (own.name === name || own.traits.aliases?.includes(name)) &&
        (value === undefined || String(value) === String(own.value)),
    );
  }

  /** The entitlements in a domain and its subdomains, or all of them. */
  list(domain?: string): Entitlement[] {
    const prefix = domain ? `${domain.toLowerCase()}.` : '';
    return this.#parts.map((part) => part.entitlement).filter(({ name }) => name.startsWith(prefix));
  }

  /** The resulting profile. It is a copy: editing it does not change the manager. */
  get profile(): OciProfile {
    return new OciProfile(this.#base, this.#host).edit(...this.#edits);
  }

  get changes(): readonly Change[] {
    return this.#applied.changes;
  }

  get warnings(): readonly string[] {
    return this.#applied.warnings;
  }
}
