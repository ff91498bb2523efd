// The addresses that listed names have led to. Clients keep an address long past its TTL, so one stays until it is
// the oldest of too many. Its connections outlive that.
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { bitsOf, isInRange, type Range, readRange, writeRange } from '../../../core/edits/egress/address.js';
import { type Destination, writeDestination } from '../../../core/edits/egress/destination.js';
import { orNothing } from '../../../core/oci/refusal.js';
import { appendLine, replaceFile, textIfPresent } from '../../../system/files.js';
import { type Item, setFor, setsOf } from './rules.js';

const MOST = 8192;
/** So few that none is lost in the socket's buffer. */
const MOST_IN_FLIGHT = 64;
const PATIENCE_MS = 2000;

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

/** Those of `addresses` that a name may open. */
export const openable = (addresses: readonly string[]): Range[] =>
  addresses
    .flatMap((text) => (text.includes('/') ? [] : (readRange(text) ?? [])))
    .filter((range) => !NEVER.some((never) => isInRange(range, never)));

export type AddressesOf = (item: Item) => readonly Range[];

const hex = (number: number | bigint, bits: number) => number.toString(16).padStart(bits / 4, '0');

export class Opened {
  readonly #socket = createSocket('udp4').on('error', () => {});
  /** Each `DESTINATION ADDRESS`, also of a destination that is not listed now. The most recently looked up comes last. */
  readonly #pairs = new Set<string>();
  #items = new Map<string, Item>();
  #sets: string[] = [];
  /** By its set and address, as an order has those, how many pairs need each element that the kernel has. */
  #needs = new Map<string, number>();
  #journalLines = 0;
  readonly #awaited = new Map<string, () => void>();
  #last: Promise<unknown> = Promise.resolve();

  /** Names share their sets, so only `journal` can tell a later sidecar which addresses go with which. */
  constructor(private readonly journal?: string) {
    this.#socket.on('message', (order) => this.#awaited.get(order.toString('hex'))?.());
    const lines = ((journal && textIfPresent(journal)) || '').split('\n').slice(0, -1);
    for (const line of [...new Set(lines.toReversed())].slice(0, MOST).reverse()) this.#pairs.add(line);
    this.#journalLines = lines.length;
  }

  /** Returns the port that the orders come from. */
  async listen(): Promise<number> {
    await once(this.#socket.bind(0, '127.0.0.1'), 'listening');
    return this.#socket.address().port;
  }

  /** Resolves once the rules have passed the order back. */
  #order(hex: string): Promise<void> {
    return new Promise<void>((resolve, reject) => {
      const timer = setTimeout(reject, PATIENCE_MS, new Error('the rules did not open an address'));
      this.#awaited.set(hex, () => {
        clearTimeout(timer);
        resolve();
      });
      this.#socket.send(Buffer.from(hex, 'hex'), this.#socket.address().port, '127.0.0.1', () => {});
    }).finally(() => this.#awaited.delete(hex));
  }

  /** Orders name a set by its number, so none may be under way while the rules change. */
  #inTurn(work: () => Promise<void>): Promise<void> {
    const done = this.#last.then(work);
    this.#last = done.catch(() => {});
    return done;
  }

  /** Nothing for a destination that is not listed. */
  #elementOf(pair: string): string | undefined {
    const [destination = '', address = ''] = pair.split(' ');
    const [item, range] = [this.#items.get(destination), readRange(address)];
    return (
      item && range && hex(this.#sets.indexOf(setFor(range.family, item)), 24) + hex(range.first, bitsOf(range.family))
    );
  }

  /** Gives the pair's element, if the kernel is to gain or to lose that. */
  #count(pair: string, step: 1 | -1): string[] {
    const element = this.#elementOf(pair);
    if (!element) return [];
    const count = (this.#needs.get(element) ?? 0) + step;
    if (count > 0) this.#needs.set(element, count);
    else this.#needs.delete(element);
    return count === Math.max(step, 0) ? [element] : [];
  }

  /** Where this fails, as on a full disk, a later sidecar only closes more. */
  #record(pairs: readonly string[]): void {
    const { journal } = this;
    this.#journalLines += pairs.length;
    const isLong = this.#journalLines > 2 * MOST;
    const text = [...(isLong ? this.#pairs : []), ...pairs, ''].join('\n');
    if (isLong) this.#journalLines = this.#pairs.size;
    if (journal)
      orNothing(() => (isLong ? replaceFile(journal, text, { mode: 0o600 }, false) : appendLine(journal, text, 0o600)));
  }

  async #open(wanted: readonly string[]): Promise<void> {
    const pairs = wanted.filter((pair) => !this.#pairs.has(pair) && this.#elementOf(pair));
    if (!pairs.length) return;
    this.#record(pairs);
    const missing = new Set(
      pairs.flatMap((pair) => this.#elementOf(pair) ?? []).filter((element) => !this.#needs.has(element)),
    );
    await Promise.all([...missing].map((element) => this.#order(`01${element}`)));
    for (const pair of pairs) {
      this.#pairs.add(pair);
      this.#count(pair, 1);
    }
    for (const oldest of this.#pairs) {
      if (this.#pairs.size <= MOST) break;
      this.#pairs.delete(oldest);
      for (const element of this.#count(oldest, -1)) await this.#order(`00${element}`);
    }
  }

  /** Resolves once the kernel lets the container reach `ranges` as these destinations. */
  async add(ranges: readonly Range[], destinations: readonly Destination[]): Promise<void> {
    const pairs = destinations
      .map(writeDestination)
      .flatMap((text) => ranges.map((range) => `${text} ${writeRange(range)}`));
    const missing = [...new Set(pairs)].filter((pair) => !(this.#pairs.delete(pair) && this.#pairs.add(pair)));
    while (missing.length) {
      const some = missing.splice(0, MOST_IN_FLIGHT);
      await this.#inTurn(() => this.#open(some));
    }
  }

  /** `load` gives the kernel the rules for `list`, with these addresses in their sets. */
  switchTo = (list: readonly Item[], load: (addressesOf: AddressesOf) => Promise<void>) =>
    this.#inTurn(async () => {
      const byDestination = new Map<string, Range[]>();
      for (const [destination = '', address = ''] of [...this.#pairs].map((pair) => pair.split(' ')))
        for (const range of openable([address]))
          byDestination.get(destination)?.push(range) ?? byDestination.set(destination, [range]);
      await load((item) => byDestination.get(writeDestination(item)) ?? []);
      this.#items = new Map(list.map((item) => [writeDestination(item), item]));
      [this.#sets, this.#needs] = [setsOf(list).map(({ name }) => name), new Map()];
      for (const pair of this.#pairs) this.#count(pair, 1);
    });
}
