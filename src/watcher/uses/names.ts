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

  /** Latest last. */
  all = (address: string) => [...(this.#answers.get(address)?.keys() ?? [])];

  /**
   * The names that a connection may have been for: those that were not yet used, and those that were used with its port.
   * `before` leaves out later answers, if there were earlier ones.
   */
  claim(address: string, port: number, before: number): string[] {
    const all = [...(this.#answers.get(address) ?? [])];
    const earlier = all.filter(([, { order }]) => order < before);
    const known = earlier.length ? earlier : all;
    const fitting = known.filter(([, { ports }]) => !ports.size || ports.has(port));
    const claimed = fitting.length ? fitting : known.slice(-1);
    for (const [, { ports }] of claimed) if (ports.size < MOST_NAMES) ports.add(port);
    return claimed.map(([name]) => name);
  }
}
