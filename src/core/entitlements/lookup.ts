import { isRefusal, quote, Refusal } from '../oci/refusal.js';
import { BUILT_INS } from './catalogue/index.js';
import type { Entitlement } from './entitlement.js';
import { splitName } from './name.js';
import { didYouMean } from './nearest.js';
import { splitRequest } from './request.js';

const MAX_PROBLEMS = 10;

/** The entitlements that can be asked for by name: the built-in ones, and a host's own. */
export class Catalogue {
  readonly #byName = new Map<string, Entitlement>();
  readonly entries: Entitlement[] = [];

  constructor(custom: readonly Entitlement[] = []) {
    for (const entitlement of [...BUILT_INS, ...custom]) this.add(entitlement);
  }

  add(entitlement: Entitlement): void {
    const taken = this.#byName.get(entitlement.name);
    if (taken) {
      const what = BUILT_INS.includes(taken) ? 'clashes with a built-in entitlement' : 'is defined twice';
      throw new Refusal(`${entitlement.name} ${what}. Give it a name of its own`);
    }
    this.entries.push(entitlement);
    for (const name of [entitlement.name, ...(entitlement.traits.aliases ?? [])]) this.#byName.set(name, entitlement);
  }

  has(name: string): boolean {
    return this.#byName.has(name.toLowerCase());
  }

  /** The entry for a name without a value. */
  entry(name: string): Entitlement {
    const entry = this.#byName.get(name.toLowerCase());
    if (entry) return entry;
    const hint = didYouMean(name, [...this.#byName.keys()]);
    throw new Refusal(`unknown entitlement ${quote(name)}. ${hint}"entitle list" shows them all`);
  }

  /** Resolves a whole request, and reports all that is wrong with it at once. */
  resolve(request: string | readonly string[]): Entitlement[] {
    const found: Entitlement[] = [];
    const problems: string[] = [];
    for (const item of splitRequest(request)) {
      const [name, value] = splitName(item);
      try {
        found.push(this.entry(name).withValue(value));
      } catch (error) {
        if (!isRefusal(error)) throw error;
        if (problems.push(error.message) === MAX_PROBLEMS) break;
      }
    }
    if (problems.length) throw new Refusal(problems.join('; '));
    return found;
  }

  /** An entitlement and all that it includes, however deeply, each once. Without `withDefaults`, only what must come with it. */
  expand(entitlement: Entitlement, withDefaults = true): Entitlement[] {
    const done = new Map<string, Entitlement>();
    const visit = (next: Entitlement, trail: readonly string[]) => {
      if (trail.includes(next.name)) {
        throw new Refusal(
          `these entitlements include each other in a cycle: ${[...trail, next.name].join(' → ')}. Break it`,
        );
      }
      if (done.has(next.fullName)) return;
      done.set(next.fullName, next);
      const { includes, includesAsDefault } = next.traits;
      if (!includes || (includesAsDefault && !withDefaults)) return;
      for (const included of this.resolve(includes)) visit(included, [...trail, next.name]);
    };
    visit(entitlement, []);
    return [...done.values()];
  }
}
