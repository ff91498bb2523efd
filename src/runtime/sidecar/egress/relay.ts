// Passes a connection on unchanged if it names a listed host. The rules make it seem to come from the server that it is for.
import { once } from 'node:events';
import { connect, type Socket } from 'node:net';
import {
  type Destination,
  isHostName,
  isInPlace,
  type Scheme,
  writeDestination,
} from '../../../core/edits/egress/destination.js';
import { quote } from '../../../core/oci/refusal.js';
import type { Denied } from '../config.js';
import { ACCESS_DENIED, asksAgain, MOST_HELLO_BYTES, readHello } from './client-hello.js';
import { chunkSizeIn, forbidden, type Head, isTrailer, MOST_HEAD_BYTES, readHead } from './http-request.js';
import { canonicalAddress, listenTcp } from './listening.js';
import { canonicalName } from './names.js';
import type { Resolver } from './resolver.js';

const MOST_CONNECTIONS = 8192;
/** For naming a host. Browsers open a connection some seconds before they use it. */
const NAMING_MS = 30_000;
const CONNECTING_MS = 5000;
const MOST_ADDRESSES = 4;

export interface RelaySettings {
  /** The port that the container connects to. */
  port: number;
  list: readonly Destination[];
  resolver: Pick<Resolver, 'leadsTo' | 'addressesOf' | 'nameOf'>;
  log(denied: Denied): void;
}

/** Bytes from a socket that have come and are not yet judged. */
class Incoming {
  held: Buffer = Buffer.alloc(0);
  #wake = () => {};

  constructor(readonly socket: Socket) {
    socket.on('data', this.#take).pause();
    for (const event of ['end', 'close']) socket.on(event, () => this.#wake());
  }

  #take = (chunk: Buffer) => {
    this.held = this.held.length ? Buffer.concat([this.held, chunk]) : chunk;
    this.socket.pause();
    this.#wake();
  };

  /** Waits until `read` makes something of the bytes. Nothing if they end first, or grow past `most`. */
  async until<T>(read: (bytes: Buffer) => T | undefined, most = MOST_HEAD_BYTES): Promise<T | undefined> {
    for (;;) {
      const found = read(this.held);
      if (found !== undefined || this.held.length > most || this.socket.readableEnded || this.socket.destroyed)
        return found;
      await new Promise<void>((resolve) => {
        this.#wake = resolve;
        this.socket.resume();
      });
    }
  }

  shift(count: number): Buffer {
    const first = this.held.subarray(0, count);
    this.held = this.held.subarray(count);
    return first;
  }

  async line(): Promise<string> {
    const end = await this.until((bytes) => bytes.indexOf('\n') + 1 || undefined);
    return this.shift(end ?? 0).toString('latin1');
  }

  /** From here on, nothing is judged. */
  pipeTo(other: Socket): void {
    this.socket.off('data', this.#take);
    if (this.held.length) other.write(this.shift(this.held.length));
    if (this.socket.readableEnded) other.end();
    else this.socket.pipe(other);
  }
}

const send = (socket: Socket, bytes: Buffer | string) => new Promise((done) => socket.write(bytes, 'latin1', done));

class Connection {
  readonly #client: Incoming;
  readonly #address: string;
  readonly #timer: NodeJS.Timeout;
  #server?: Incoming;

  constructor(
    socket: Socket,
    private readonly settings: RelaySettings,
  ) {
    this.#client = new Incoming(socket);
    this.#address = canonicalAddress(socket.remoteAddress ?? '');
    this.#timer = setTimeout(() => socket.destroy(), NAMING_MS);
    socket.on('close', (hadError) => {
      clearTimeout(this.#timer);
      // Otherwise the server has yet to get the last bytes.
      if (hadError || !socket.readableEnded || !this.#server?.socket.writableEnded) this.#server?.socket.destroy();
    });
  }

  #whyRefused = async (scheme: Scheme, given: string | undefined): Promise<Denied | undefined> => {
    const { port, list, resolver } = this.settings;
    const [name, ports] = [canonicalName(given ?? ''), [port, port] as [number, number]];
    const place = writeDestination({ place: this.#address, ports });
    if (!isHostName(name)) {
      const subject = writeDestination({ place: resolver.nameOf(this.#address) ?? this.#address, ports });
      const what = given === undefined ? 'named no host that can be checked' : `named ${quote(given)}`;
      return {
        kind: 'host',
        subject,
        reason: `a connection to ${place} ${what}, and ${subject} is not in the container's network.allow`,
      };
    }
    const subject = writeDestination({ place: name, ports, scheme });
    if (!list.some((one) => one.scheme === scheme && one.ports?.[0] === port && isInPlace(name, one.place)))
      return {
        kind: 'host',
        subject,
        reason: `${subject}, asked for at ${place}, is not in the container's network.allow`,
      };
    if (await resolver.leadsTo(name, this.#address)) return undefined;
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
    const { socket } = this.#client;
    // An earlier request may still be getting its response.
    if (this.#server && scheme === 'http') this.#server.socket.end();
    else socket.end(scheme === 'https' ? ACCESS_DENIED : forbidden(denied.reason));
    socket.removeAllListeners('data').resume();
    setTimeout(() => socket.destroy(), NAMING_MS).unref();
    return false;
  }

  /** The client's own connect has succeeded already, so it will not try the name's other addresses. We do that for it. */
  async #connect(name: string): Promise<Incoming> {
    const { port, resolver } = this.settings;
    const client = this.#client.socket;
    clearTimeout(this.#timer);
    const hosts = [this.#address];
    for (const host of hosts) {
      const socket = connect({
        host,
        port,
        allowHalfOpen: true,
        noDelay: true,
        keepAlive: true,
        keepAliveInitialDelay: 30_000,
      });
      this.#server = new Incoming(socket.on('error', () => {}));
      const isFirst = host === this.#address;
      const timer = setTimeout(() => {
        if (!isFirst || resolver.addressesOf(name).length > 1) socket.destroy(new Error('too slow'));
      }, CONNECTING_MS);
      const isOpen = await Promise.race([once(socket, 'connect'), once(socket, 'close').then(() => false)]).catch(
        () => false,
      );
      clearTimeout(timer);
      if (client.destroyed) break;
      if (isOpen) {
        socket.on('error', () => client.resetAndDestroy());
        return this.#server;
      }
      if (isFirst)
        hosts.push(
          ...resolver
            .addressesOf(name)
            .filter((other) => other !== host)
            .slice(1 - MOST_ADDRESSES),
        );
    }
    throw new Error('no address of the name answers');
  }

  async #relayTls(): Promise<void> {
    const client = this.#client;
    const hello = await client.until(readHello, MOST_HELLO_BYTES);
    if (!(await this.#admits('https', hello?.name)) || !hello?.name) return;
    const server = await this.#connect(canonicalName(hello.name));
    server.socket.write(client.shift(hello.length));
    const isRetry = await server.until(asksAgain);
    server.pipeTo(client.socket);
    // The server takes the name from the second ClientHello.
    if (
      isRetry &&
      !(await this.#admits('https', (await client.until((bytes) => readHello(bytes, true), MOST_HELLO_BYTES))?.name))
    )
      return;
    client.pipeTo(server.socket);
  }

  /** Returns whether the body was whole and well-formed. */
  async #relayBody(body: Head['body'], server: Socket): Promise<boolean> {
    const client = this.#client;
    if (body !== 'chunked') {
      for (let left = body; left; ) {
        const piece = client.shift(Math.min(left, (await client.until(({ length }) => length || undefined)) ?? 0));
        if (!piece.length) return false;
        left -= piece.length;
        await send(server, piece);
      }
      return true;
    }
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
    for (let line = ''; line !== '\r\n'; await send(server, line)) {
      line = await client.line();
      if (line !== '\r\n' && !isTrailer(line)) return false;
    }
    return true;
  }

  async #relayHttp(): Promise<void> {
    const client = this.#client;
    for (let isFirst = true; await client.until(({ length }) => length || undefined); isFirst = false) {
      const head = await client.until((bytes) => readHead(bytes, isFirst));
      if (!(await this.#admits('http', head?.name)) || !head?.name) return;
      const server = this.#server ?? (await this.#connect(canonicalName(head.name)));
      client.shift(head.length);
      await send(server.socket, head.text);
      const status =
        head.asksForWebSocket &&
        (await server.until((bytes) => (bytes.length > 12 ? bytes.toString('latin1', 9, 12) : undefined)));
      if (isFirst) server.pipeTo(client.socket);
      if (status === '101') return client.pipeTo(server.socket);
      if (!(await this.#relayBody(head.body, server.socket))) break;
    }
    this.#server?.socket.end();
  }

  async relay(): Promise<void> {
    const first = await this.#client.until((bytes) => bytes[0]);
    if (first === undefined) this.#client.socket.destroy();
    // No HTTP method starts as a TLS record does.
    else await (first === 22 ? this.#relayTls() : this.#relayHttp());
  }
}

/** Returns the relay's own port. */
export const startRelay = (settings: RelaySettings) =>
  listenTcp(MOST_CONNECTIONS, (client) => {
    new Connection(client, settings).relay().catch(() => client.destroyed || client.resetAndDestroy());
  });
