// Which names a container may look up.
import { readRange } from '../../../core/edits/egress/address.js';
import { type Destination, isHostName, isInPlace, writeDestination } from '../../../core/edits/egress/destination.js';
import { beneath } from '../../../system/beneath.js';

export interface Resolvers {
  servers: string[];
  search: string[];
}

const MOST_BYTES = 8 * 2 ** 20;

/** The text of a container's hosts or resolv.conf. Its path had no link in it at the start, so one there now is not followed. */
export const nameFileText = (source = '') => beneath('/', (tree) => tree.text(source, MOST_BYTES)) ?? '';

const linesOf = (text: string) =>
  text.split('\n').map((line) =>
    line
      .replace(/[#;].*/, '')
      .trim()
      .split(/\s+/),
  );
export const canonicalName = (name: string) => name.toLowerCase().replace(/\.$/, '');

export function readResolvers(text: string): Resolvers {
  const lines = linesOf(text);
  const search = lines.findLast(([key]) => key === 'search' || key === 'domain')?.slice(1) ?? [];
  return {
    servers: lines
      .flatMap(([key, address]) =>
        key === 'nameserver' && address && readRange(address.replace(/%.*/, '')) ? [address] : [],
      )
      .slice(0, 3),
    search: search.map(canonicalName).filter(Boolean),
  };
}

/** Each name in a hosts file, with its address. */
export const readHosts = (text: string) =>
  linesOf(text).flatMap(([address = '', ...names]) => names.map((name) => ({ name: canonicalName(name), address })));

/** A query's name, then what a client may have made it from by adding a search domain, shortest last. */
export function formsOf(name: string, search: readonly string[]): string[] {
  const stems = search
    .filter((domain) => name.endsWith(`.${domain}`))
    .map((domain) => name.slice(0, -domain.length - 1));
  return [name, ...stems.sort((a, b) => b.length - a.length)];
}

const MOST_ALIASES = 1024;

/** A service's record is below the name that it belongs to. */
export const ownerOfService = (name: string) => name.replace(/^_[a-z0-9-]{1,15}\._(?:tcp|udp|sctp|tls)\./, '');

export class Names {
  /** Some clients follow an alias themselves, so its target counts for what the alias did. */
  readonly #aliases = new Map<string, Destination[]>();

  constructor(private list: readonly Destination[] = []) {}

  /** An alias stays for as long as a destination that led to it does. */
  use(list: readonly Destination[]): void {
    const byText = new Map(list.map((one) => [writeDestination(one), one]));
    this.list = list;
    for (const [target, earlier] of this.#aliases)
      this.#aliases.set(
        target,
        earlier.flatMap((one) => byText.get(writeDestination(one)) ?? []),
      );
  }

  /** The destinations that allow a name. */
  matching(name: string, search: readonly string[] = []): Destination[] {
    if (!isHostName(name)) return [];
    const forms = formsOf(name, search);
    const listed = this.list.filter(({ place }) => forms.some((form) => isInPlace(form, place)));
    return [...new Set([...listed, ...(this.#aliases.get(name) ?? [])])];
  }

  addAlias(target: string, destinations: readonly Destination[]): void {
    const all = new Set([
      ...(this.#aliases.get(target) ?? []),
      ...destinations.filter((one) => this.list.includes(one)),
    ]);
    this.#aliases.delete(target);
    this.#aliases.set(target, [...all]);
    const [oldest = ''] = this.#aliases.keys();
    if (this.#aliases.size > MOST_ALIASES) this.#aliases.delete(oldest);
  }
}
