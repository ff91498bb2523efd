// DNS messages over UDP and TCP. The rules make a container's query seem to come from the server that it was meant for.
import { randomInt } from 'node:crypto';
import { createSocket, type Socket as UdpSocket } from 'node:dgram';
import { once } from 'node:events';
import { connect, type Socket } from 'node:net';
import { canonicalAddress, listenTcp } from './listening.js';

/** The longest that a common client waits for one reply. */
const UPSTREAM_MS = 30_000;
const IDLE_MS = 120_000;
const MOST_IN_FLIGHT = 4096;
const MOST_CONNECTIONS = 1024;

/** Each ends one exchange. The oldest comes first. */
const inFlight = new Set<() => void>();

/** The server's reply, `refused` if its host says that nothing listens, or nothing. Each has a random port and id. */
export function exchange(server: string, query: Buffer): Promise<Buffer | 'refused' | undefined> {
  return new Promise((resolve) => {
    const socket = createSocket(server.includes(':') ? 'udp6' : 'udp4');
    const sent = Buffer.from(query);
    sent.writeUInt16BE(randomInt(65_536));
    const finish = (result?: Buffer | 'refused') => {
      if (!inFlight.delete(finish)) return;
      clearTimeout(timer);
      socket.close();
      resolve(result);
    };
    const timer = setTimeout(finish, UPSTREAM_MS);
    const [oldest] = inFlight.add(finish);
    if (inFlight.size > MOST_IN_FLIGHT) oldest?.();
    socket.on('error', () => finish('refused'));
    socket.on('message', (reply) => {
      if (reply.length >= 12 && reply.readUInt16BE() === sent.readUInt16BE())
        finish(Buffer.concat([query.subarray(0, 2), reply.subarray(2)]));
    });
    socket.connect(53, server, (error?: Error) =>
      error ? finish('refused') : inFlight.has(finish) && socket.send(sent),
    );
  });
}

/** Returns the port. */
export async function serveUdp(
  answer: (query: Buffer, server: string) => Promise<Buffer | undefined>,
): Promise<number> {
  const bound = async (type: 'udp4' | 'udp6') => {
    const socket: UdpSocket = createSocket({ type, recvBufferSize: 2 ** 22 });
    await once(socket.bind(0), 'listening');
    return socket.on('error', () => {});
  };
  // An IPv6 socket takes both families, unless the kernel has no IPv6.
  const socket = await bound('udp6').catch(() => bound('udp4'));
  socket.on('message', async (query, { address, port }) => {
    const reply = await answer(query, canonicalAddress(address)).catch(() => undefined);
    if (reply && port) socket.send(reply, port, address, () => {});
  });
  return socket.address().port;
}

/** Over TCP, each message follows its length. */
async function* messagesOn(socket: Socket): AsyncGenerator<Buffer> {
  let held = Buffer.alloc(0);
  for await (const chunk of socket.iterator({ destroyOnReturn: false })) {
    held = Buffer.concat([held, chunk]);
    while (held.length >= 2 && held.length >= 2 + held.readUInt16BE()) {
      const end = 2 + held.readUInt16BE();
      yield held.subarray(2, end);
      held = held.subarray(end);
    }
  }
}

/** Resolves once the kernel has it, so that a peer that does not read cannot fill our memory. */
const send = (socket: Socket, message: Buffer) =>
  new Promise((done) =>
    socket.write(Buffer.concat([Buffer.of(message.length >> 8, message.length & 0xff), message]), done),
  );

export interface Conversation {
  /** The server to connect to, for a client that asks `server`. */
  serverFor(server: string): string | undefined;
  /** What to pass on in place of a query, or our own reply to it. */
  judge(query: Buffer): { passOn?: Buffer; reply?: Buffer };
  /** Resolves to what the client is to have of the reply, when it may have that. */
  learn(reply: Buffer): Promise<Buffer>;
}

/** One connection to the server for each of the client's, so that replies come in the server's own order. */
async function converse(client: Socket, { serverFor, judge, learn }: Conversation): Promise<void> {
  let upstream: Socket | undefined;
  const passBack = async (from: Socket) => {
    for await (const reply of messagesOn(from)) await send(client, await learn(reply));
    client.end();
  };
  client.on('close', () => upstream?.destroy());
  for await (const query of messagesOn(client)) {
    const { passOn, reply } = judge(query);
    if (reply) await send(client, reply);
    if (!passOn) continue;
    if (!upstream) {
      const host = serverFor(canonicalAddress(client.remoteAddress ?? ''));
      if (!host) break;
      upstream = connect({ host, port: 53, noDelay: true }).on('error', () => client.destroy());
      passBack(upstream).catch(() => client.destroy());
    }
    await send(upstream, passOn);
  }
  (upstream ?? client).end();
}

/** Returns the port. */
export const serveTcp = (conversation: Conversation) =>
  listenTcp(MOST_CONNECTIONS, (client) => {
    client.setTimeout(IDLE_MS, () => client.destroy());
    converse(client, conversation).catch(() => client.destroy());
  });
