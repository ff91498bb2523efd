// Passes a connection on unchanged if it names a listed host. The rules make it seem to come from the server that it is for.
import type { Socket } from 'node:net';
import { isOpen } from '../../../core/edits/egress/changes.js';
import {
  isHostName,
  isInPlace,
  readDestination,
  type Scheme,
  writeDestination,
} from '../../../core/edits/egress/destination.js';
import { orNothing, quote } from '../../../core/oci/refusal.js';
import type { Denied } from '../config.js';
import { ACCESS_DENIED, asksAgain, MOST_HELLO_BYTES, nextRecord, readHello } from './client-hello.js';
import { chunkSizeIn, forbidden, type Head, isTrailer, MOST_HEAD_BYTES, readHead } from './http-request.js';
import { Incoming, reset } from './incoming.js';
import { canonicalAddress, listenTcp } from './listening.js';
import { canonicalName } from './names.js';
import { BOUNDS, type Connections, type Relayed } from './relayed.js';
import type { Resolver } from './resolver.js';
import type { Item } from './rules.js';
import { connectUpstream } from './upstream.js';

/** For a client to read why it was refused. */
const REFUSED_MS = 30_000;
/** Only the container's own kernel answers these probes, and they find a client that has gone. */
const KEEPALIVE_MS = 15_000;

export interface RelaySettings {
  list(): readonly Item[];
  resolver: Pick<Resolver, 'leadsTo' | 'addressesOf' | 'nameOf'>;
  connections: Connections;
  log(denied: Denied): void;
}

export function isListed(destination: string, list: readonly Item[]): boolean {
  // A client may give a name that no list could have.
  const { place, ports, scheme } = orNothing(() => readDestination(destination)) ?? {};
  return (
    place !== undefined &&
    list.some(
      (one) =>
        one.scheme === scheme &&
        one.ports?.[0] === ports?.[0] &&
        isInPlace(place, one.place) &&
        isOpen(one, Date.now()),
    )
  );
}

class Connection implements Relayed {
  readonly client: Incoming;
  server?: Incoming;
  readonly address: string;
  readonly clientPort: number;
  readonly named = new Set<string>();

  constructor(
    socket: Socket,
    readonly port: number,
    private readonly settings: RelaySettings,
  ) {
    this.client = this.#side(socket.setKeepAlive(true, KEEPALIVE_MS));
    [this.address, this.clientPort] = [canonicalAddress(socket.remoteAddress ?? ''), socket.remotePort ?? 0];
    settings.connections.add(this);
  }

  #side(socket: Socket): Incoming {
    const { connections } = this.settings;
    socket.on('error', () => connections.end(this)).on('close', () => connections.remove(this));
    return new Incoming(socket, () => connections.holds(this));
  }

  #whyRefused = async (scheme: Scheme, given: string | undefined): Promise<Denied | undefined> => {
    const [{ port }, { list, resolver, connections }] = [this, this.settings];
    const [name, ports] = [canonicalName(given ?? ''), [port, port] as [number, number]];
    const place = writeDestination({ place: this.address, ports });
    if (!isHostName(name)) {
      const subject = writeDestination({ place: resolver.nameOf(this.address) ?? this.address, ports });
      const what = given === undefined ? 'named no host that can be checked' : `named ${quote(given)}`;
      return {
        kind: 'host',
        subject,
        reason: `a connection to ${place} ${what}, and ${subject} is not in the container's network.allow`,
      };
    }
    const subject = writeDestination({ place: name, ports, scheme });
    // The list may change while the resolver is asked.
    const leads = isListed(subject, list()) && (await resolver.leadsTo(name, this.address));
    if (!isListed(subject, list()))
      return {
        kind: 'host',
        subject,
        reason: `${subject}, asked for at ${place}, is not in the container's network.allow`,
      };
    if (leads) return void connections.name(this, subject);
    return {
      kind: 'host',
      subject: place,
      reason: `${subject} was asked for at ${place}, which that name does not lead to`,
    };
  };

  /** Refuses the connection, unless it may ask for `name`. */
  async #admits(scheme: Scheme, name: string | undefined): Promise<boolean> {
    const denied = await this.#whyRefused(scheme, name);
    if (!denied) return true;
    this.settings.log(denied);
    const { socket } = this.client;
    // An earlier request may still be getting its response.
    if (this.server && scheme === 'http') this.server.socket.end();
    else socket.end(scheme === 'https' ? ACCESS_DENIED : forbidden(denied.reason));
    socket.removeAllListeners('data').resume();
    this.client.shift(this.client.held.length);
    const timer = setTimeout(() => this.settings.connections.end(this), REFUSED_MS);
    socket.on('close', () => {
      clearTimeout(timer);
      this.server?.socket.destroy();
    });
    return false;
  }

  async #connect(name: string): Promise<Incoming> {
    const { address, port, client, settings } = this;
    settings.connections.holds(this);
    const socket = await connectUpstream(address, () => settings.resolver.addressesOf(name), port, client.socket);
    if (socket && !client.socket.destroyed) this.server = this.#side(socket);
    else reset(socket);
    if (this.server) return this.server;
    throw new Error('no address of the name answers');
  }

  async #relayTls(): Promise<void> {
    const { client } = this;
    const hello = await client.until(readHello, MOST_HELLO_BYTES);
    // A client that leaves in the middle of its hello was refused nothing.
    if (!hello && client.held.length <= MOST_HELLO_BYTES) return void client.socket.destroy();
    if (!(await this.#admits('https', hello?.name)) || !hello?.name) return;
    const server = await this.#connect(canonicalName(hello.name));
    server.socket.write(client.shift(hello.length));
    let isRetry: boolean | undefined;
    void server.until(asksAgain).then((asks = false) => {
      isRetry = asks;
      client.wake();
      server.pipeTo(client.socket);
    });
    // A server that asks again takes the name from the second ClientHello. Until it has answered, all else goes on as it comes.
    for (;;) {
      const next = await client.until((bytes) => (isRetry === false ? 'none' : nextRecord(bytes)), MOST_HELLO_BYTES);
      if (next === 'none') break;
      if (typeof next === 'number') {
        await client.pass(next, server.socket);
        continue;
      }
      if (!next && client.held.length <= MOST_HELLO_BYTES) return void server.socket.end();
      if (!(await this.#admits('https', next?.name)) || !next) return;
      await client.send(server.socket, client.shift(next.length));
      if (isRetry) break;
    }
    client.pipeTo(server.socket);
  }

  /** Returns whether the body was whole and well-formed. */
  async #relayBody(body: Head['body'], server: Socket): Promise<boolean> {
    const client = this.client;
    if (body !== 'chunked') return client.pass(body, server);
    for (
      let line = await client.line(), size = chunkSizeIn(line);
      size !== 0;
      line = await client.line(), size = chunkSizeIn(line)
    ) {
      if (size === undefined) return false;
      server.write(line, 'latin1');
      if (!(await this.#relayBody(size, server)) || (await client.line()) !== '\r\n') return false;
      server.write('\r\n');
    }
    server.write('0\r\n');
    for (let line = ''; line !== '\r\n'; await client.send(server, line)) {
      line = await client.line();
      if (line !== '\r\n' && !isTrailer(line)) return false;
    }
    return true;
  }

  /** A client sends nothing until it has the answer to an upgrade, but it may give up. */
  async #statusFrom(server: Incoming): Promise<string | undefined> {
    const { socket } = this.client;
    const leave = () => this.client.held.length || server.socket.end();
    if (socket.readableEnded) leave();
    else if (!this.client.held.length) socket.once('end', leave).resume();
    const status = await server.until((bytes) => (bytes.length > 12 ? bytes.toString('latin1', 9, 12) : undefined));
    socket.off('end', leave);
    return status;
  }

  async #relayHttp(): Promise<void> {
    const client = this.client;
    for (let isFirst = true; await client.until(({ length }) => length || undefined); isFirst = false) {
      const head = await client.until((bytes) => readHead(bytes, isFirst));
      if (!head && client.held.length <= MOST_HEAD_BYTES) break;
      if (!(await this.#admits('http', head?.name)) || !head?.name) return;
      const server = this.server ?? (await this.#connect(canonicalName(head.name)));
      client.shift(head.length);
      await client.send(server.socket, head.text);
      const status = head.asksForWebSocket && (await this.#statusFrom(server));
      if (isFirst) server.pipeTo(client.socket);
      if (status === '101') return client.pipeTo(server.socket);
      if (!(await this.#relayBody(head.body, server.socket))) break;
    }
    (this.server ?? client).socket.end();
  }

  async relay(): Promise<void> {
    const first = await this.client.until((bytes) => bytes[0]);
    if (first === undefined) this.client.socket.destroy();
    // No HTTP method starts as a TLS record does.
    else await (first === 22 ? this.#relayTls() : this.#relayHttp());
  }
}

/** `port` is the one that the container connects to. Returns the relay's own. */
export const startRelay = (port: number, settings: RelaySettings) =>
  listenTcp(2 * BOUNDS.connections, (client) => {
    const connection = new Connection(client, port, settings);
    connection.relay().catch(() => settings.connections.end(connection));
  });
