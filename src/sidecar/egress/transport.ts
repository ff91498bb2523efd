// DNS messages over UDP and TCP, to the container and to its resolvers.

import { createSocket, type Socket as UdpSocket } from 'node:dgram';
import { once } from 'node:events';
import { type AddressInfo, connect, createServer, type Socket } from 'node:net';
import type { Listener } from './rules.js';

type Protocol = Listener['protocol'];
export type Answerer = (query: Buffer, protocol: Protocol) => Promise<Buffer | undefined>;

const UPSTREAM_MS = 2000;
const IDLE_MS = 10_000;
const MAX_CONNECTIONS = 64;

function framed(message: Buffer): Buffer {
  return Buffer.concat([Buffer.of(message.length >> 8, message.length & 0xff), message]);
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

/** The server's reply, or nothing. Each query has a socket, and so a random port, of its own. */
export function exchange(server: string, protocol: Protocol, query: Buffer): Promise<Buffer | undefined> {
  return new Promise((resolve) => {
    let isDone = false;
    const finish = (reply?: Buffer) => {
      if (isDone) return;
      isDone = true;
      clearTimeout(timer);
      close();
      resolve(reply);
    };
    const take = (reply: Buffer) =>
      reply.length >= 12 && reply.readUInt16BE() === query.readUInt16BE() && finish(reply);
    const timer = setTimeout(finish, UPSTREAM_MS);
    const close =
      protocol === 'udp' ? overUdp(server, query, take, () => finish()) : overTcp(server, query, take, () => finish());
  });
}

function overUdp(server: string, query: Buffer, take: (reply: Buffer) => void, fail: () => void): () => void {
  const socket = createSocket(server.includes(':') ? 'udp6' : 'udp4')
    .on('message', take)
    .on('error', fail);
  socket.connect(53, server, (error?: Error) => (error ? fail() : socket.send(query)));
  return () => socket.close();
}

function overTcp(server: string, query: Buffer, take: (reply: Buffer) => void, fail: () => void): () => void {
  const socket = connect(53, server).on('error', fail);
  socket.write(framed(query));
  messagesOn(socket)
    .next()
    .then(({ value }) => (value ? take(value) : fail()), fail);
  return () => socket.destroy();
}

async function serveUdp(family: 4 | 6, address: string, answer: Answerer): Promise<number> {
  const socket: UdpSocket = createSocket(`udp${family}`).on('message', async (query, client) => {
    const reply = await answer(query, 'udp');
    if (reply && client.port) socket.send(reply, client.port, client.address, () => {});
  });
  await once(socket.bind(0, address), 'listening');
  return socket.on('error', () => {}).address().port;
}

async function converse(client: Socket, answer: Answerer): Promise<void> {
  for await (const query of messagesOn(client)) {
    const reply = await answer(query, 'tcp');
    if (!reply) break;
    // A client that does not read must not fill our memory.
    await new Promise((done) => client.write(framed(reply), done));
  }
  client.end();
}

async function serveTcp(address: string, answer: Answerer): Promise<number> {
  const server = createServer({ allowHalfOpen: true }, (client) => {
    client.on('error', () => {}).setTimeout(IDLE_MS, () => client.destroy());
    converse(client, answer).catch(() => client.destroy());
  });
  server.maxConnections = MAX_CONNECTIONS;
  await once(server.listen(0, address), 'listening');
  return (server.address() as AddressInfo).port;
}

/** Listens on localhost. Where IPv6 is off, no query can come that way. */
export async function serve(answer: Answerer): Promise<Listener[]> {
  const on = async (family: 4 | 6, address: string): Promise<Listener[]> => [
    { family, protocol: 'udp', port: await serveUdp(family, address, answer) },
    { family, protocol: 'tcp', port: await serveTcp(address, answer) },
  ];
  return [...(await on(4, '127.0.0.1')), ...(await on(6, '::1').catch(() => []))];
}
