// The container's only resolver. It passes on queries for listed names, and opens each answer before it replies. It
// neither retries nor changes servers, since the client does both as it would without us.
import { writeRange } from '../../../core/edits/egress/address.js';
import type { Destination } from '../../../core/edits/egress/destination.js';
import { quote } from '../../../core/oci/refusal.js';
import type { Denied } from '../config.js';
import { readMessage, whereItLeads, withoutEch } from './answers.js';
import { canonicalName, formsOf, Names, ownerOfService } from './names.js';
import { type Opened, openable } from './opened.js';
import { bareFailure, CODES, failureOf, type Query, queryFor, readQuery, TYPES } from './query.js';
import { type Authority, isNeighbour, type NameSources } from './sources.js';
import { exchange, serveTcp, serveUdp } from './transport.js';

const MOST_REMEMBERED = 16_384;

export class Resolver {
  readonly names = new Names();
  /** Each `NAME ADDRESS` where a name that connections must give has led, oldest first. */
  readonly #led = new Set<string>();

  /** `counted` hears of every query. */
  constructor(
    private readonly sources: NameSources,
    private readonly opened: Opened,
    private readonly log: (denied: Denied) => void,
    private readonly counted: () => void,
  ) {}

  /** Returns the ports. */
  async listen(): Promise<{ udp: number; tcp: number }> {
    const serverFor = (asked: string) => this.sources.authorityFor(undefined, asked).servers[0];
    return {
      udp: await serveUdp((query, server) => this.#answer(query, server)),
      tcp: await serveTcp({ serverFor, judge: this.#judge, learn: this.#learn }),
    };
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
    for (const { name, address } of this.sources.hosts())
      await this.#open([name], [address], this.names.matching(name));
  }

  #judge = (given: Buffer): { query?: Query; passOn?: Buffer; reply?: Buffer } => {
    this.counted();
    const query = readQuery(given);
    if (typeof query !== 'object') return query ? { reply: bareFailure(given, query) } : {};
    const name = query.type === TYPES.SRV ? ownerOfService(query.name) : query.name;
    const search = this.sources.searchFor(name);
    if (this.names.matching(name, search).length) return { query, passOn: query.bytes };
    const subject = formsOf(name, search).at(-1) ?? name;
    const reason = `the name ${quote(subject)} is not in the container's network.allow`;
    if (query.type !== TYPES.PTR) this.log({ kind: 'name', subject, reason });
    return { reply: failureOf(query, CODES.NXDOMAIN) };
  };

  /** Gives the reply that the client is to have. */
  #learn = async (bytes: Buffer, isForNeighbours = false): Promise<Buffer> => {
    const reply = readMessage(bytes);
    const [question] = reply?.questions ?? [];
    if (!reply || !question) return bytes;
    const name = (question.type === 'SRV' ? ownerOfService : String)(canonicalName(question.name));
    const search = this.sources.searchFor(name);
    const destinations = this.names.matching(name, search);
    const { aliases, addresses } = whereItLeads(reply);
    for (const alias of destinations.length && !isForNeighbours ? aliases : [])
      this.names.addAlias(alias, destinations);
    await (isForNeighbours
      ? this.#open([name], addresses.filter(isNeighbour), destinations)
      : this.#open(formsOf(name, search), addresses, destinations));
    return destinations.some(({ scheme }) => scheme === 'https') ? withoutEch(bytes, reply) : bytes;
  };

  /** The first useful reply, or else the last that came. */
  async #ask({ servers, isForNeighbours }: Authority, query: Buffer): Promise<Buffer | 'refused' | undefined> {
    let other: Buffer | 'refused' | undefined = servers.length ? undefined : 'refused';
    const useful = servers.map(async (server) => {
      const reply = await exchange(server, query);
      if (typeof reply === 'object' && ![CODES.SERVFAIL, CODES.REFUSED].includes(reply.readUInt8(3) & 0xf))
        return reply;
      other = reply ?? other;
      throw new Error('no answer');
    });
    const reply = await Promise.any(useful).catch(() => other);
    return typeof reply === 'object' ? this.#learn(reply, isForNeighbours) : reply;
  }

  async #answer(given: Buffer, server: string): Promise<Buffer | undefined> {
    const { query, reply } = this.#judge(given);
    if (!query) return reply;
    const authority = this.sources.authorityFor(query.name, server);
    if (!authority.servers.length) {
      const reason = `no DNS server may be asked for ${quote(query.name)}. For a required list, name one in the policy's resolvers`;
      this.log({ kind: 'name', subject: query.name, reason });
    }
    const answer = await this.#ask(authority, query.bytes);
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
    for (const form of [name, ...this.sources.searchFor(name).map((domain) => `${name}.${domain}`)]) {
      if (!isKnown())
        await this.#ask(this.sources.authorityFor(form), queryFor(form, address.includes(':') ? TYPES.AAAA : TYPES.A));
    }
    return isKnown();
  }
}
