// Where a container connects to, by the names that its resolver gave.
import { readRange, writeRange } from '../../core/edits/egress/address.js';
import { isHostName } from '../../core/edits/egress/destination.js';
import type { ObservedAccess } from '../../evidence/use.js';
import { readMessage, whereItLeads } from '../../runtime/sidecar/egress/answers.js';
import { canonicalName, formsOf, readHosts, readResolvers } from '../../runtime/sidecar/egress/names.js';
import type { WatchedContainer } from '../container.js';
import { type Actor, type Call, type Peer, placeOf } from '../events.js';

const MOST_NAMES = 2048;
const MOST_PENDING = 1024;

/** A resolver's answer may be told a round after the connection, and a search goes through its domains one by one. */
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
  actor: Actor;
  what: T;
}

export class Network {
  readonly #names = new Map<string, string>();
  /** The names to whose port 443 a ClientHello went. */
  readonly #secure = new Set<string>();
  readonly #hellos = new Set<string>();
  readonly #connections: Pending<Call>[] = [];
  /** By program and the name as it was given, each form in which it was asked for. */
  readonly #lookups = new Map<string, Pending<{ stem: string; names: Set<string> }>>();
  #files = { read: 0, hosts: readHosts(''), search: [] as string[] };
  /** What had no room. */
  dropped = 0;

  /** `hasAllAnswers`: every answer that the container has had was seen. */
  constructor(
    private readonly container: WatchedContainer,
    private hasAllAnswers: boolean,
  ) {}

  /** Engines write these after the container is created, and remove them with it. */
  #readFiles() {
    if (Date.now() - this.#files.read > PATIENCE_MS) {
      const [hosts = '', resolvers = ''] = ['/etc/hosts', '/etc/resolv.conf'].map((path) =>
        this.container.mountedText(path),
      );
      if (hosts || resolvers)
        this.#files = { read: Date.now(), hosts: readHosts(hosts), search: readResolvers(resolvers).search };
    }
    return this.#files;
  }

  heard(actor: Actor, bytes: Buffer): void {
    // Over TCP, a message follows its length.
    const packet = readMessage(bytes) ?? readMessage(bytes.subarray(2));
    const [question] = packet?.questions ?? [];
    const name = canonicalName(question?.name ?? '');
    if (!packet || !isHostName(name) || question?.type === 'PTR') return;
    for (const address of packet.type === 'response' ? whereItLeads(packet).addresses.map(canonical) : []) {
      this.#names.delete(address);
      this.#names.set(address, name);
    }
    for (const oldest of this.#names.keys()) {
      if (this.#names.size <= MOST_NAMES) break;
      this.#names.delete(oldest);
      this.hasAllAnswers = false;
    }
    if (packet.type === 'response') return;
    const stem = formsOf(name, this.#readFiles().search).at(-1) ?? name;
    const key = `${actor.program} ${stem}`;
    if (!this.#lookups.has(key) && this.#lookups.size >= MOST_PENDING) {
      this.dropped++;
      return;
    }
    const pending = this.#lookups.get(key) ?? { since: Date.now(), actor, what: { stem, names: new Set<string>() } };
    this.#lookups.set(key, pending);
    pending.what.names.add(name);
  }

  spokeTls({ host }: Peer): void {
    if (this.#hellos.size < MOST_PENDING) this.#hellos.add(host);
  }

  reached(call: Call): void {
    const { host = '', port = 0 } = call.peer ?? {};
    if (
      LOCAL.test(host) ||
      port === 53 ||
      (call.isDatagram && UNUSED_PORTS.includes(port)) ||
      call.errno === 'ENETUNREACH'
    )
      return;
    this.#readFiles();
    if (this.#connections.length < MOST_PENDING) this.#connections.push({ since: Date.now(), actor: call, what: call });
    else this.dropped++;
  }

  #destination({ program, count, errno, isDatagram, peer = { host: '', port: 0 } }: Call): ObservedAccess[] {
    const { hosts, search } = this.#readFiles();
    const listed = hosts.filter(({ address }) => canonical(address) === peer.host).map(({ name }) => name);
    // A container reaches its own address without leaving its namespace.
    if (listed.includes(canonicalName(String(this.container.enforced.hostname ?? '')))) return [];
    const answered = this.#names.get(peer.host);
    const names = [...(answered ? formsOf(answered, search) : []), ...listed].filter(isHostName);
    const places = [...new Set([...names, peer.host])].map((host) => placeOf({ ...peer, host }));
    // A client gives the name without its search domain.
    const isSecure = peer.port === 443 && answered && this.#secure.has(answered);
    const [subject = '', ...aliases] = isSecure ? [`https://${formsOf(answered, search).at(-1)}`, ...places] : places;
    // An address may have been opened by an answer that we did not see.
    const isUnsure = !names.length && !this.hasAllAnswers && (errno === 'EINPROGRESS' || !errno);
    const outcome = (!errno && !isDatagram) || isUnsure ? 'worked' : 'unknown';
    return [{ kind: 'destination', subject, aliases, program, count, outcome }];
  }

  /** What has waited long enough, or all of it. */
  settled(isAll: boolean): ObservedAccess[] {
    const isDue = ({ since }: Pending<unknown>) => isAll || Date.now() - since >= PATIENCE_MS;
    for (const address of this.#hellos) {
      const name = this.#names.get(address);
      if (name && this.#secure.size < MOST_NAMES) this.#secure.add(name);
    }
    this.#hellos.clear();
    const connections = this.#connections.splice(0, this.#connections.findLastIndex(isDue) + 1);
    const lookups = [...this.#lookups].filter(([, pending]) => isDue(pending));
    for (const [key] of lookups) this.#lookups.delete(key);
    return [
      ...connections.flatMap(({ what }) => this.#destination(what)),
      ...lookups.map(([, { actor, what }]): ObservedAccess => {
        const [{ program, count }, aliases] = [actor, [...what.names].slice(0, 8)];
        return { kind: 'lookup', subject: what.stem, aliases, program, count, outcome: 'unknown' };
      }),
    ];
  }
}
