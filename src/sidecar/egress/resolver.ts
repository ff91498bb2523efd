// The container's only resolver. It passes on queries for listed names, and opens each answer before it replies.

import { randomInt } from 'node:crypto';
import { type DecodedPacket, encode, RECURSION_AVAILABLE, RECURSION_DESIRED } from 'dns-packet';
import { type Destination, readDestination } from '../../edits/egress/destination.js';
import { quote } from '../../oci/refusal.js';
import { kernelText } from '../../system/proc.js';
import type { Denied, Held } from '../orders.js';
import { decoded, whereItLeads } from './answers.js';
import { formsOf, Names, plainName, type Resolvers, readHosts, readResolvers } from './names.js';
import { loadRules, nft, takeRefused } from './nft.js';
import { elementsFor, Opened } from './opened.js';
import type { Listener } from './rules.js';
import { exchange, serve } from './transport.js';

const [SERVFAIL, NXDOMAIN, REFUSED] = [2, 3, 5];
const MOST_AT_ONCE = 128;
const FILES_MS = 1000;
const POLL_MS = 5000;

const QUERIES_TO_A_COLLECTION = 1000;

/** Left to itself, the heap grows to twice what it needs, and there is a sidecar for each container. */
function collect(): void {
  const { gc, Bun } = globalThis as { gc?(): void; Bun?: { gc(isFull: boolean): void } };
  if (Bun) Bun.gc(true);
  else gc?.();
}

function failure({ id, questions, flags = 0 }: DecodedPacket, code: number): Buffer {
  return encode({ type: 'response', id, questions, flags: (flags & RECURSION_DESIRED) | RECURSION_AVAILABLE | code });
}

/** The question and its EDNS header, written anew, so that no other record and no EDNS option leaves. */
function queryLike({ questions, additionals = [] }: DecodedPacket): Buffer {
  const edns = additionals.filter((record) => record.type === 'OPT').slice(0, 1);
  return encode({
    type: 'query',
    id: randomInt(65_536),
    flags: RECURSION_DESIRED,
    questions,
    additionals: edns.map((record) => ({ ...record, name: '.', options: [] })),
  });
}

export class Resolver {
  readonly #names: Names;
  readonly #opened: Opened;
  #resolvers = { read: 0, ...readResolvers('') };
  #pending = 0;
  #queries = 0;

  constructor(
    private readonly held: Held,
    private readonly log: (denied: Denied) => void,
  ) {
    this.#names = new Names(held.destinations.map(readDestination));
    this.#opened = new Opened(held.table, nft);
  }

  /** Returns once the rules are in force. */
  async start(): Promise<void> {
    const listeners = await serve((query, protocol) => this.#answer(query, protocol).catch(() => undefined));
    await loadRules(this.held, listeners);
    await this.#openHosts();
    setInterval(() => this.#poll().catch(() => {}), POLL_MS);
  }

  async #poll(): Promise<void> {
    await this.#openHosts();
    (await takeRefused(this.held.table)).forEach(this.log);
  }

  /** A name in /etc/hosts is never looked up. */
  #openHosts(): Promise<void> {
    const entries = readHosts(this.held.hosts ? kernelText(this.held.hosts) : '');
    return this.#opened.add(entries.flatMap(({ name, address }) => elementsFor([address], this.#names.matching(name))));
  }

  /** Engines write the file after the container is created, and again when its networks change. */
  #currentResolvers(): Resolvers {
    if (Date.now() - this.#resolvers.read > FILES_MS) {
      this.#resolvers = { read: Date.now(), ...readResolvers(kernelText(this.held.resolvers ?? '')) };
    }
    return this.#resolvers;
  }

  async #answer(bytes: Buffer, protocol: Listener['protocol']): Promise<Buffer | undefined> {
    if (++this.#queries % QUERIES_TO_A_COLLECTION === 0) collect();
    const query = decoded(bytes);
    const [question, ...more] = query?.questions ?? [];
    if (query?.type !== 'query' || !question || more.length) return undefined;
    const { servers, search } = this.#currentResolvers();
    const name = plainName(question.name);
    const destinations = this.#names.matching(name, search);
    if (!destinations.length) {
      const subject = formsOf(name, search).at(-1) ?? name;
      const reason = `the name ${quote(subject)} is not in the container's network.allow`;
      if (question.type !== 'PTR') this.log({ kind: 'name', subject, reason });
      return failure(query, NXDOMAIN);
    }
    if (this.#pending >= MOST_AT_ONCE) return undefined;
    this.#pending++;
    const reply = await this.#ask(servers, protocol, query, destinations).catch(() => undefined);
    this.#pending--;
    return reply ?? failure(query, SERVFAIL);
  }

  async #ask(servers: string[], protocol: Listener['protocol'], query: DecodedPacket, destinations: Destination[]) {
    const asked = plainName(query.questions?.[0]?.name ?? '');
    for (const server of servers) {
      const bytes = await exchange(server, protocol, queryLike(query));
      const reply = bytes && decoded(bytes);
      if (!reply || [SERVFAIL, REFUSED].includes((reply.flags ?? 0) & 0xf)) continue;
      if (plainName(reply.questions?.[0]?.name ?? '') !== asked) continue;
      const { aliases, addresses } = whereItLeads(reply);
      for (const alias of aliases) this.#names.addAlias(alias, destinations);
      await this.#opened.add(elementsFor(addresses, destinations));
      bytes.writeUInt16BE(query.id ?? 0);
      return bytes;
    }
    return undefined;
  }
}
