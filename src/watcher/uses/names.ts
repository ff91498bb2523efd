// The names that a container's resolver gave for each address. Sites on a CDN share one.

const MOST_ADDRESSES = 2048;
const MOST_NAMES = 16;

interface Answer {
  /** How many answers had come before it. */
  order: number;
  /** The ports that the container has connected to by this name. */
  ports: Set<number>;
}

export class AddressNames {
  /** Whether an answer has been dropped for want of room. */
  hasForgotten = false;
  /** Counts answers, so that a connection can tell which of them came before it. */
  order = 0;
  readonly #answers = new Map<string, Map<string, Answer>>();

  #putLast<T>(map: Map<string, T>, key: string, value: T, most: number): void {
    map.delete(key);
    map.set(key, value);
    if (map.size <= most) return;
    map.delete(map.keys().next().value ?? '');
    this.hasForgotten = true;
  }

  add(name: string, addresses: readonly string[]): void {
    for (const address of addresses) {
      const names = this.#answers.get(address) ?? new Map<string, Answer>();
      this.#putLast(names, name, names.get(name) ?? { order: this.order, ports: new Set<number>() }, MOST_NAMES);
      this.#putLast(this.#answers, address, names, MOST_ADDRESSES);
    }
    this.order++;
  }

  #before = (address: string, order: number) =>
    [...(this.#answers.get(address) ?? [])].filter(([, one]) => one.order < order);

  /** The names that an address had before the answer with this number, latest last. */
  namesOf = (address: string, order = this.order) => this.#before(address, order).map(([name]) => name);

  /** Those of them that a connection may have been for: the ones that were not yet used, or were used with its port. */
  claim(address: string, port: number, order: number): string[] {
    const known = this.#before(address, order);
    const fitting = known.filter(([, { ports }]) => !ports.size || ports.has(port));
    const claimed = fitting.length ? fitting : known.slice(-1);
    for (const [, { ports }] of claimed) if (ports.size < MOST_NAMES) ports.add(port);
    return claimed.map(([name]) => name);
  }
}
