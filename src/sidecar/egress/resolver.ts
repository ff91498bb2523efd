// The container's only resolver. It passes on queries for listed names, and opens each answer before it replies. It
// neither retries nor changes servers, since the client does both as it would without us.
import { writeRange } from '../../edits/egress/address.js';
import type { Destination } from '../../edits/egress/destination.js';
import { quote } from '../../oci/refusal.js';
import type { Denied, Held } from '../orders.js';
import { readMessage, whereItLeads } from './answers.js';
import { plainAddress } from './listening.js';
import {
  formsOf,
  Names,
  nameFileText,
  ownerOfService,
  plainName,
  type Resolvers,
  readHosts,
  readResolvers,
} from './names.js';
import { type Opened, openable } from './opened.js';
import { bareFailure, CODES, failureOf, type Query, queryFor, readQuery, TYPES } from './query.js';
import { exchange, serveTcp, serveUdp } from './transport.js';

const MOST_REMEMBERED = 16_384;

export class Resolver {
  readonly #names: Names;
  /** Each `NAME ADDRESS` where a name that connections must give has led, oldest first. */
  readonly #led = new Set<string>();

  /** `counted` hears of every query. */
  constructor(
    private readonly held: Held,
    list: readonly Destination[],
    private readonly opened: Opened,
    private readonly log: (denied: Denied) => void,
    private readonly counted: () => void,
  ) {
    this.#names = new Names(list);
  }

  /** Read each time, as engines write the file after the container is created, and again when its networks change. */
  get settings(): Resolvers {
    return readResolvers(nameFileText(this.held.resolvers));
  }

  /** Returns the ports. */
  async listen(): Promise<{ udp: number; tcp: number }> {
    const serverFor = (asked: string) => this.#serversFor(asked)[0];
    return {
      udp: await serveUdp((query, server) => this.#answer(query, server)),
      tcp: await serveTcp({ serverFor, judge: this.#judge, learn: this.#learn }),
    };
  }

  /** Only the container's own servers may say where a name leads. */
  #serversFor(asked: string): string[] {
    const { servers } = this.settings;
    const same = servers.find((server) => plainAddress(server) === asked);
    return same ? [same] : servers;
  }

  async #open(
    names: readonly string[],
    addresses: readonly string[],
    destinations: readonly Destination[],
  ): Promise<void> {
    const ranges = openable(addresses);
    await this.opened.add(ranges, destinations);
    if (!destinations.some(({ scheme }) => scheme)) return;
    for (const pair of names.flatMap((name) => ranges.map((range) => `${name} ${writeRange(range)}`))) {
      this.#led.delete(pair);
      const [oldest = ''] = this.#led.add(pair);
      if (this.#led.size > MOST_REMEMBERED) this.#led.delete(oldest);
    }
  }

  /** A name in /etc/hosts is never looked up. */
  async openHosts(): Promise<void> {
    for (const { name, address } of readHosts(nameFileText(this.held.hosts)))
      await this.#open([name], [address], this.#names.matching(name));
  }

  #judge = (given: Buffer): { query?: Query; passOn?: Buffer; reply?: Buffer } => {
    this.counted();
    const query = readQuery(given);
    if (typeof query !== 'object') return query ? { reply: bareFailure(given, query) } : {};
    const { search } = this.settings;
    const name = query.type === TYPES.SRV ? ownerOfService(query.name) : query.name;
    if (this.#names.matching(name, search).length) return { query, passOn: query.bytes };
    const subject = formsOf(name, search).at(-1) ?? name;
    const reason = `the name ${quote(subject)} is not in the container's network.allow`;
    if (query.type !== TYPES.PTR) this.log({ kind: 'name', subject, reason });
    return { reply: failureOf(query, CODES.NXDOMAIN) };
  };

  #learn = async (bytes: Buffer): Promise<void> => {
    const reply = readMessage(bytes);
    const [question] = reply?.questions ?? [];
    if (!reply || !question) return;
    const { search } = this.settings;
    const name = (question.type === 'SRV' ? ownerOfService : String)(plainName(question.name));
    const destinations = this.#names.matching(name, search);
    const { aliases, addresses } = whereItLeads(reply);
    for (const alias of destinations.length ? aliases : []) this.#names.addAlias(alias, destinations);
    await this.#open(formsOf(name, search), addresses, destinations);
  };

  /** The first useful reply, or else the last that came. */
  async #ask(servers: readonly string[], query: Buffer): Promise<Buffer | 'refused' | undefined> {
    let other: Buffer | 'refused' | undefined = servers.length ? undefined : 'refused';
    const useful = servers.map(async (server) => {
      const reply = await exchange(server, query);
      if (typeof reply === 'object' && ![CODES.SERVFAIL, CODES.REFUSED].includes(reply.readUInt8(3) & 0xf))
        return reply;
      other = reply ?? other;
      throw new Error('no answer');
    });
    const reply = await Promise.any(useful).catch(() => other);
    if (typeof reply === 'object') await this.#learn(reply);
    return reply;
  }

  async #answer(given: Buffer, server: string): Promise<Buffer | undefined> {
    const { query, reply } = this.#judge(given);
    if (!query) return reply;
    const answer = await this.#ask(this.#serversFor(server), query.bytes);
    // We cannot pass on the ICMP error, and this too sends a client to its next server at once.
    return answer === 'refused' ? failureOf(query, CODES.REFUSED) : answer;
  }

  /** The addresses that a name has led to. */
  addressesOf = (name: string) =>
    [...this.#led].flatMap((pair) => (pair.startsWith(`${name} `) ? pair.slice(name.length + 1) : []));

  /** A name that has led to an address. */
  nameOf = (address: string) => [...this.#led].findLast((pair) => pair.endsWith(` ${address}`))?.split(' ')[0];

  /** Whether a listed name has led to `address`. A client may remember that from before the sidecar last started. */
  async leadsTo(name: string, address: string): Promise<boolean> {
    const isKnown = () => this.#led.has(`${name} ${address}`);
    if (isKnown()) return true;
    const { servers, search } = this.settings;
    for (const form of [name, ...search.map((domain) => `${name}.${domain}`)]) {
      if (!isKnown()) await this.#ask(servers, queryFor(form, address.includes(':') ? TYPES.AAAA : TYPES.A));
    }
    return isKnown();
  }
}
