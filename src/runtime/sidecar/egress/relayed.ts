// All of a sidecar's relayed connections, and their bounds. The sidecar is outside the container's own limits.
import type { Socket } from 'node:net';
import { writeRange } from '../../../core/edits/egress/address.js';
import { type SocketRow, socketsOf } from '../../../system/socket-table.js';
import { type Incoming, reset } from './incoming.js';
import { canonicalAddress } from './listening.js';

export const BOUNDS = {
  connections: 8192,
  /** Those that have yet to name their site, and the bytes that they have sent. */
  unnamed: 2048,
  unnamedBytes: 4 * 2 ** 20,
  /** What one end of a connection has sent and the other does not read. */
  waitingBytes: 48 * 2 ** 20,
};

const SWEEP_MS = 5000;
const TELLING_MS = 60_000;
/** Node then probes ten times in ten seconds, so an earlier first probe would end a connection sooner than the client means. */
const LEAST_KEEPALIVE_MS = 60_000;

export interface Relayed {
  client: Incoming;
  server?: Incoming;
  /** Where the container has connected to, and from which port. */
  address: string;
  port: number;
  clientPort: number;
  /** The destinations that it has named. The first is its site. */
  named: Set<string>;
}

const siteOf = ({ named }: Relayed) => named.values().next().value ?? '';
const bytesOf = ({ client, server }: Relayed) =>
  [client, server].reduce(
    (sum, one) => sum + (one ? one.held.length + one.socket.readableLength + one.socket.writableLength : 0),
    0,
  );
const keyOf = (address: string, remotePort: number, localPort?: number) => `${address} ${remotePort} ${localPort}`;
const keyOfRow = ({ remote, remotePort, localPort }: SocketRow) => keyOf(writeRange(remote), remotePort, localPort);

export class Connections {
  /** By their site, oldest first. Those that have named none are under the empty name. */
  readonly #bySite = new Map<string, Set<Relayed>>();
  /** Those that held bytes when they were last counted, and a sum that is never too low. */
  readonly #holding = new Map<Relayed, number>();
  #held = { unnamed: 0, waiting: 0 };
  #count = 0;
  /** Those whose socket the kernel's last listing lacked. */
  #missed = new Set<Relayed>();
  readonly #keptAlive = new WeakSet<Relayed>();
  readonly #told = new Map<string, number>();

  /** `tell` hears that a bound was reached, and `dropped` that memory may be worth collecting. */
  constructor(
    private readonly tell: (text: string) => void,
    private readonly dropped: () => void,
  ) {
    setInterval(() => this.#count && this.#sweep().catch(() => {}), SWEEP_MS).unref();
  }

  get all(): Relayed[] {
    return [...this.#bySite.values()].flatMap((own) => [...own]);
  }

  #of = (site: string) => this.#bySite.get(site) ?? new Set<Relayed>();

  #forget(one: Relayed): void {
    const own = this.#of(siteOf(one));
    if (own.delete(one)) this.#count--;
    if (!own.size) this.#bySite.delete(siteOf(one));
    this.#note(one, 0);
  }

  #put(one: Relayed): void {
    this.#bySite.set(siteOf(one), this.#of(siteOf(one)).add(one));
    this.#count++;
  }

  #note(one: Relayed, bytes: number): void {
    this.#held[siteOf(one) ? 'waiting' : 'unnamed'] += bytes - (this.#holding.get(one) ?? 0);
    if (bytes) this.#holding.set(one, bytes);
    else this.#holding.delete(one);
  }

  end(one: Relayed): void {
    this.#forget(one);
    for (const side of [one.client, one.server]) reset(side?.socket);
  }

  #evict(one: Relayed | undefined, bound: string): void {
    if (!one) return;
    this.end(one);
    this.dropped();
    if (Date.now() - (this.#told.get(bound) ?? 0) < TELLING_MS) return;
    this.#told.set(bound, Date.now());
    this.tell(
      `its network.allow sidecar reached its bound of ${bound}, and reset connections to ${siteOf(one) || 'no named site'}`,
    );
  }

  add(one: Relayed): void {
    this.#put(one);
    const unnamed = this.#of('');
    if (unnamed.size > BOUNDS.unnamed)
      this.#evict(unnamed.values().next().value, `${BOUNDS.unnamed} connections that have named no site`);
  }

  /** Once both of its sockets are closed. */
  remove(one: Relayed): void {
    if (one.client.socket.destroyed && (one.server?.socket.destroyed ?? true)) this.#forget(one);
  }

  /** The site that has the most gives way, so that a stuck one closes no other. */
  name(one: Relayed, destination: string): void {
    if (one.named.size || !this.#of('').has(one)) return void one.named.add(destination);
    this.#forget(one);
    one.named.add(destination);
    this.#put(one);
    if (this.#count - this.#of('').size <= BOUNDS.connections) return;
    const [, crowded] = [...this.#bySite].filter(([site]) => site).reduce((a, b) => (b[1].size > a[1].size ? b : a));
    this.#evict(crowded.has(one) ? one : crowded.values().next().value, `${BOUNDS.connections} connections`);
  }

  /** Counts what a connection holds now. */
  holds(one: Relayed): void {
    if (!this.#of(siteOf(one)).has(one)) return;
    this.#note(one, bytesOf(one));
    const isNamed = Boolean(siteOf(one));
    const [kind, most] = isNamed
      ? (['waiting', BOUNDS.waitingBytes] as const)
      : (['unnamed', BOUNDS.unnamedBytes] as const);
    if (this.#held[kind] <= most) return;
    const bySite = new Map<string, number>();
    for (const other of [...this.#holding.keys()]) {
      this.#note(other, bytesOf(other));
      if (Boolean(siteOf(other)) === isNamed)
        bySite.set(siteOf(other), (bySite.get(siteOf(other)) ?? 0) + bytesOf(other));
    }
    const [site] = [...bySite].reduce((a, b) => (b[1] > a[1] ? b : a), ['', -1]);
    const bound = `${most / 2 ** 20} MiB that ${isNamed ? 'wait to be read' : 'name no site yet'}`;
    for (const other of [...this.#holding.keys()])
      if (this.#held[kind] > most && siteOf(other) === site) this.#evict(other, bound);
  }

  isRelayed(): (row: SocketRow) => boolean {
    const keys = new Set(this.all.map(({ address, port, clientPort }) => keyOf(address, port, clientPort)));
    return (row) => row.protocol === 'tcp' && keys.has(keyOfRow(row));
  }

  /** A socket that is not being read tells of no close and no reset, and none tells of its peer's options. The kernel's listing does. */
  async #sweep(): Promise<void> {
    const all = this.all;
    const rows = new Map((await socketsOf('self', 'tcp')).map((row) => [keyOfRow(row), row]));
    const missed = new Set<Relayed>();
    const wasReset = (socket: Socket, address = socket.remoteAddress ?? '', port = socket.remotePort ?? 0) =>
      !socket.destroyed &&
      !socket.writableEnded &&
      (socket.readableEnded || socket.readableLength > 0) &&
      !rows.has(keyOf(canonicalAddress(address), port, socket.localPort));
    for (const one of all) {
      const { client, server, address, port, clientPort } = one;
      const own = rows.get(keyOf(address, port, clientPort));
      if (own?.keepAlive && server && !this.#keptAlive.has(one)) {
        this.#keptAlive.add(one);
        server.socket.setKeepAlive(true, Math.max(own.keepAlive, LEAST_KEEPALIVE_MS));
      }
      // All that the client sent has gone on, and it will read no more.
      if (own?.isOrphan && client.socket.readableEnded && (server?.socket.writableFinished ?? false)) {
        for (const side of [client, server]) side?.socket.destroy();
      } else if (wasReset(client.socket, address, clientPort) || (server && wasReset(server.socket))) {
        if (this.#missed.has(one)) this.end(one);
        else missed.add(one);
      }
    }
    this.#missed = missed;
  }
}
