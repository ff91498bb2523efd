// Where a container connects to, by the names that its resolver gave.
import { readRange, writeRange } from '../../core/edits/egress/address.js';
import { isHostName } from '../../core/edits/egress/destination.js';
import type { ObservedAccess } from '../../evidence/use.js';
import { readMessage, whereItLeads } from '../../runtime/sidecar/egress/answers.js';
import {
  canonicalName,
  formsOf,
  ownerOfService,
  readHosts,
  readResolvers,
} from '../../runtime/sidecar/egress/names.js';
import { resolversOfHost } from '../../runtime/sidecar/egress/sources.js';
import type { WatchedContainer } from '../container.js';
import { type Actor, type Call, type Peer, placeOf } from '../events.js';
import type { ContainerFiles } from '../files/container-files.js';
import { AddressNames } from './names.js';

const MOST_NAMES = 2048;
const MOST_PENDING = 1024;
const MOST_CALLERS = 64;
/** A relay's refusal reaches us within this long of its connection. */
const RELAY_MS = 3000;

/** A ClientHello follows its connection, and a search goes through its domains one by one. */
const PATIENCE_MS = 1000;

const LOCAL = /^(?:127\.|0\.0\.0\.0$|::1?$)/;
/** Resolvers connect a UDP socket to these only to learn their own address, and send nothing. */
const UNUSED_PORTS = [0, 9, 65_535];

const canonical = (address: string) => {
  const range = readRange(address);
  return range ? writeRange(range) : address;
};

interface Pending<T> {
  since: number;
  what: T;
}

interface Lookup {
  actor: Actor;
  stem: string;
  /** Each form in which the name was asked for, and those that had an address. */
  asked: Set<string>;
  answered: Set<string>;
}

export class Network {
  readonly #names = new AddressNames();
  /** The names to whose port 443 a ClientHello went. */
  readonly #secure = new Set<string>();
  readonly #hellos = new Set<string>();
  readonly #connections: Pending<{ call: Call; order: number }>[] = [];
  /** By program and the name as it was given. */
  readonly #lookups = new Map<string, Pending<Lookup>>();
  #callers: Pending<Call>[] = [];
  #files = { read: 0, hosts: readHosts(''), search: undefined as string[] | undefined };
  /** What had no room. */
  dropped = 0;

  /** `hasAllAnswers`: every answer that the container has had was seen. */
  constructor(
    private readonly container: WatchedContainer,
    private readonly hasAllAnswers: boolean,
  ) {}

  /** Engines write these after the container is created, and remove them with it. */
  async readFiles(files: ContainerFiles): Promise<void> {
    if (Date.now() - this.#files.read <= PATIENCE_MS) return;
    const [hosts, resolvers] = [await files.mountedText('/etc/hosts'), await files.mountedText('/etc/resolv.conf')];
    if (hosts) this.#files.hosts = readHosts(hosts);
    if (resolvers) this.#files.search = readResolvers(resolvers).search;
    if (hosts || resolvers) this.#files.read = Date.now();
  }

  /** A short job can be removed before its files are read. Unless told otherwise, an engine gives it the host's search domains. */
  get #search(): string[] {
    this.#files.search ??= resolversOfHost().search;
    return this.#files.search;
  }

  heard(actor: Actor, bytes: Buffer): void {
    const packet = readMessage(bytes);
    const [question] = packet?.questions ?? [];
    const name = canonicalName(question?.name ?? '');
    if (!packet || !isHostName(name) || question?.type === 'PTR') return;
    const isResponse = packet.type === 'response';
    if (isResponse && !packet.answers?.length) return;
    if (isResponse) this.#names.add(name, whereItLeads(packet).addresses.map(canonical));
    const stem = formsOf(ownerOfService(name), this.#search).at(-1) ?? name;
    // An engine makes that name up anew for each container.
    if (stem === canonicalName(String(this.container.enforced.hostname ?? ''))) return;
    const key = `${actor.program} ${stem}`;
    if (!this.#lookups.has(key) && this.#lookups.size >= MOST_PENDING) {
      this.dropped++;
      return;
    }
    const lookup = { actor, stem, asked: new Set<string>(), answered: new Set<string>() };
    const pending = this.#lookups.get(key) ?? { since: Date.now(), what: lookup };
    this.#lookups.set(key, pending);
    pending.what[isResponse ? 'answered' : 'asked'].add(ownerOfService(name));
  }

  spokeTls({ host }: Peer): void {
    if (this.#hellos.size < MOST_PENDING) this.#hellos.add(host);
  }

  reached(call: Call): void {
    const { host = '', port = 0 } = call.peer ?? {};
    if (
      LOCAL.test(host) ||
      port === 53 ||
      (call.isDatagram && call.name === 'connect' && UNUSED_PORTS.includes(port)) ||
      call.errno === 'ENETUNREACH'
    )
      return;
    const what = { call, order: this.#names.order };
    if (!call.isDatagram) this.#callers = [...this.#callers.slice(1 - MOST_CALLERS), { since: Date.now(), what: call }];
    if (this.#connections.length < MOST_PENDING) this.#connections.push({ since: Date.now(), what });
    else this.dropped++;
  }

  /** Who has lately connected to a port, if only one program has. The relay cannot tell whom it refused. */
  callerOf(port: number | undefined): Actor | undefined {
    const recent = this.#callers.filter(({ since, what }) => Date.now() - since < RELAY_MS && what.peer?.port === port);
    return new Set(recent.map(({ what }) => what.program)).size === 1 ? recent.at(-1)?.what : undefined;
  }

  #destinations(call: Call, order: number): ObservedAccess[] {
    const { program, count, errno, isDatagram, peer = { host: '', port: 0 } } = call;
    const [{ hosts }, search] = [this.#files, this.#search];
    const listed = hosts.filter(({ address }) => canonical(address) === peer.host).map(({ name }) => name);
    // A container reaches its own address without leaving its namespace.
    if (listed.includes(canonicalName(String(this.container.enforced.hostname ?? '')))) return [];
    const placesOf = (...answered: string[]) => {
      const names = [...answered.flatMap((name) => formsOf(name, search)), ...listed].filter(isHostName);
      // A ping has no port.
      return [...new Set([...names, peer.host])].map((host) => (peer.port ? placeOf({ ...peer, host }) : host));
    };
    const earlier = this.#names.namesOf(peer.host, order);
    const namesakes = placesOf(...earlier);
    // An address may have been opened by an answer that we did not see.
    const hasAllAnswers = this.hasAllAnswers && !this.#names.hasForgotten;
    const isUnsure = namesakes.length === 1 && !hasAllAnswers && (errno === 'EINPROGRESS' || !errno);
    const outcome = (!errno && !isDatagram) || isUnsure ? 'worked' : 'unknown';
    const origin = this.container.originOf(call);
    const useOf = ([subject = '', ...aliases]: string[]) =>
      ({ kind: 'destination', subject, aliases, namesakes, program, count, outcome, origin }) as const;
    // The probe gives repeats with the first, so a later answer may belong to one of them. So may the later answer
    // for a name whose earlier answer we did not see.
    const claimed = this.#names.claim(peer.host, peer.port, count > 1 || !hasAllAnswers ? this.#names.order : order);
    const byAddress = !claimed.length || (!earlier.length && hasAllAnswers) ? [useOf(placesOf())] : [];
    const byName = claimed.map((name) => {
      // A client gives the name without its search domain.
      const secure = peer.port === 443 && this.#secure.has(name) ? [`https://${formsOf(name, search).at(-1)}`] : [];
      return useOf([...secure, ...placesOf(name)]);
    });
    return [...byAddress, ...byName];
  }

  /** What has waited long enough, or all of it. */
  settled(isAll: boolean): ObservedAccess[] {
    const isDue = ({ since }: Pending<unknown>) => isAll || Date.now() - since >= PATIENCE_MS;
    for (const name of [...this.#hellos].flatMap((address) => this.#names.namesOf(address)))
      if (this.#secure.size < MOST_NAMES) this.#secure.add(name);
    this.#hellos.clear();
    const connections = this.#connections.splice(0, this.#connections.findLastIndex(isDue) + 1);
    const lookups = [...this.#lookups].filter(([, pending]) => isDue(pending));
    for (const [key] of lookups) this.#lookups.delete(key);
    return [
      ...connections.flatMap(({ what, since }) =>
        this.#destinations(what.call, what.order).map((use) => ({ ...use, time: since })),
      ),
      ...lookups.map(([, { what, since: time }]): ObservedAccess => {
        const { actor, stem, asked, answered } = what;
        const [{ program, count }, aliases] = [actor, [...(answered.size ? answered : asked)].slice(0, 8)];
        const outcome = answered.size
          ? ({ outcome: 'worked' } as const)
          : ({ outcome: 'unknown', isUnanswered: true } as const);
        return {
          kind: 'lookup',
          subject: stem,
          aliases,
          program,
          count,
          ...outcome,
          time,
          origin: this.container.originOf(actor),
        };
      }),
    ];
  }
}
