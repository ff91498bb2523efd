// The addresses that listed names have led to. Clients keep an address long past its TTL, so one stays until it is
// the oldest of too many. Its connections outlive that.
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { bitsOf, isInRange, type Range, readRange } from '../../../core/edits/egress/address.js';
import type { Destination } from '../../../core/edits/egress/destination.js';
import { setFor, setsOf } from './rules.js';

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

export class Opened {
  readonly #sets: string[];
  readonly #socket = createSocket('udp4').on('error', () => {});
  /** Each as the rules' order has it, in hexadecimal: the set and the address. The most recently looked up comes last. */
  readonly #present = new Set<string>();
  readonly #awaited = new Map<string, () => void>();
  #last: Promise<unknown> = Promise.resolve();

  constructor(list: readonly Destination[]) {
    this.#sets = setsOf(list).map(({ name }) => name);
    this.#socket.on('message', (order) => this.#awaited.get(order.toString('hex'))?.());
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

  async #open(element: string): Promise<void> {
    if (this.#present.has(element)) return;
    await this.#order(`01${element}`);
    const [oldest = ''] = this.#present.add(element);
    if (this.#present.size > MOST && this.#present.delete(oldest)) await this.#order(`00${oldest}`);
  }

  /** Resolves once the kernel lets the container reach `ranges` as these destinations. */
  async add(ranges: readonly Range[], destinations: readonly Destination[]): Promise<void> {
    const hex = (number: number | bigint, bits: number) => number.toString(16).padStart(bits / 4, '0');
    const elements = ranges.flatMap(({ family, first }) =>
      destinations.map((one) => hex(this.#sets.indexOf(setFor(family, one)), 24) + hex(first, bitsOf(family))),
    );
    const missing = [...new Set(elements)].filter(
      (element) => !(this.#present.delete(element) && this.#present.add(element)),
    );
    while (missing.length) {
      const some = missing.splice(0, MOST_IN_FLIGHT);
      const done = this.#last.then(() => Promise.all(some.map((element) => this.#open(element))));
      this.#last = done.catch(() => {});
      await done;
    }
  }
}
