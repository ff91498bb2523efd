// The addresses that listed names have led to. Clients keep an address long past its TTL, so one stays until it is
// the oldest of too many. Its connections outlive that.
import { isInRange, readRange, writeRange } from '../../edits/egress/address.js';
import type { Destination } from '../../edits/egress/destination.js';
import { setFor } from './rules.js';

const MOST = 8192;

/** "This host", loopback, link-local and multicast, IPv4 written as IPv6, and a cloud's metadata service. */
const NEVER = [
  '0.0.0.0/8',
  '127.0.0.0/8',
  '169.254.0.0/16',
  '224.0.0.0/3',
  '::/80',
  'fe80::/10',
  'ff00::/8',
  'fd00:ec2::/32',
].flatMap((text) => readRange(text) ?? []);

/** The elements, as `SET { ADDRESS }`, that open `addresses` for these destinations. */
export function elementsFor(addresses: readonly string[], destinations: readonly Destination[]): string[] {
  const ranges = addresses.flatMap((text) => (text.includes('/') ? [] : (readRange(text) ?? [])));
  return ranges
    .filter((range) => !NEVER.some((never) => isInRange(range, never)))
    .flatMap((range) => destinations.map(({ ports }) => `${setFor(range.family, ports)} { ${writeRange(range)} }`));
}

export class Opened {
  /** The most recently looked up comes last. */
  readonly #present = new Set<string>();
  #waiting = new Set<string>();
  #next?: Promise<void>;
  #last: Promise<unknown> = Promise.resolve();

  constructor(
    private readonly table: string,
    private readonly run: (script: string) => Promise<unknown>,
  ) {}

  /** Resolves once the kernel has them all. Lookups that come while nft runs share its next run. */
  async add(elements: readonly string[]): Promise<void> {
    const missing = elements.filter((element) => !(this.#present.delete(element) && this.#present.add(element)));
    if (!missing.length) return;
    for (const element of missing) this.#waiting.add(element);
    if (!this.#next) {
      this.#next = this.#last.then(() => this.#write());
      this.#last = this.#next.catch(() => {});
    }
    await this.#next;
  }

  async #write(): Promise<void> {
    const added = [...this.#waiting];
    this.#waiting = new Set();
    this.#next = undefined;
    const dropped: string[] = [];
    for (const element of this.#present) {
      if (this.#present.size + added.length <= MOST) break;
      this.#present.delete(element);
      dropped.push(element);
    }
    const lines = (verb: string, elements: string[]) =>
      elements.map((one) => `${verb} element inet ${this.table} ${one}`);
    await this.run([...lines('delete', dropped), ...lines('add', added)].join('\n'));
    for (const element of added) this.#present.add(element);
  }
}
