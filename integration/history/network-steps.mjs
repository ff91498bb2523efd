// Lookups, connections and sockets, in every variant. They reach only the servers of ../world.
import dns from 'dns-packet';
import { at, RESOLVER } from '../world/world.mjs';
import { words } from './program.mjs';

const [AF_INET, SOCK_STREAM, SOCK_DGRAM, MSG_WAITALL, MSG_FASTOPEN] = [2, 1, 2, 0x100, 0x20000000];

/** The last has a long answer, and the two before it share an address. */
export const NAMES = {
  'registry.test': at(10),
  'alias.test': at(13),
  'cdn.test': at(12),
  'other.test': at(12),
  'large.test': at(17),
};
export const PORTS = [443, 8080];

const addressOf = (host, port) =>
  Buffer.concat([Buffer.of(AF_INET, 0, port >> 8, port, ...host.split('.').map(Number))], 16);

function open(program, type) {
  const socket = program.call('socket', AF_INET, type, 0);
  // A refused step must not wait for ever.
  program.call('setsockopt', socket, 1, 20, words(5, 0), 16);
  return socket;
}

/** A struct iovec for each half of `bytes`, cut after a DNS message's length. */
function buffersOf(program, bytes) {
  const start = program.put(bytes);
  return words(start, 2, start + 2, bytes.length - 2);
}

const headerOf = (program, bytes, address) =>
  words(address ? program.put(address) : 0, address ? 16 : 0, program.put(buffersOf(program, bytes)), 2, 0, 0, 0, 0);

/** With an `address`, the socket is not connected. */
function send(files, socket, bytes, address, flags = 0) {
  const { program } = files;
  const unaddressed = [
    ['write', () => [socket, bytes, bytes.length]],
    ['writev', () => [socket, buffersOf(program, bytes), 2]],
    ['pwritev2', () => [socket, buffersOf(program, bytes), 2, -1, -1, 0]],
  ];
  return files.variant([
    ['sendto', () => [socket, bytes, bytes.length, flags, address ?? 0, address ? 16 : 0]],
    ['sendmsg', () => [socket, headerOf(program, bytes, address), flags]],
    ['sendmmsg', () => [socket, headerOf(program, bytes, address), 1, flags]],
    ...(address ? [] : unaddressed),
  ]);
}

function receive(files, socket) {
  const { program } = files;
  const room = Buffer.alloc(4096);
  const step = files.variant([
    ['read', () => [socket, room, room.length]],
    ['readv', () => [socket, buffersOf(program, room), 2]],
    ['preadv2', () => [socket, buffersOf(program, room), 2, -1, -1, 0]],
    ['recvfrom', () => [socket, room, room.length, 0, 0, 0]],
    ['recvmsg', () => [socket, headerOf(program, room), 0]],
    ['recvmmsg', () => [socket, headerOf(program, room), 1, 0, 0]],
  ]);
  // An answer without the addresses is shorter.
  step.isExact = true;
}

function lookUp(files, name) {
  const { program, pick } = files;
  const isTcp = name === 'large.test' || pick([true, false, false]);
  const query = { type: 'query', id: 7, flags: dns.RECURSION_DESIRED, questions: [{ type: 'A', name }] };
  const [socket, server] = [open(program, isTcp ? SOCK_STREAM : SOCK_DGRAM), addressOf(RESOLVER, 53)];
  const isConnected = isTcp || pick([true, false]);
  if (isConnected) program.call('connect', socket, server, 16);
  send(files, socket, isTcp ? dns.streamEncode(query) : dns.encode(query), isConnected ? undefined : server);
  // Waits until the answer is there in one piece.
  if (isTcp) program.call('recvfrom', socket, Buffer.alloc(16), 16, MSG_WAITALL | 2, 0, 0);
  receive(files, socket);
}

function reach(files) {
  const { program, pick } = files;
  const name = pick(Object.keys(NAMES));
  const [address, greeting] = [addressOf(NAMES[name], pick(PORTS)), Buffer.from('hello')];
  const order = pick(['name', 'name', 'name', 'address', 'address, then name', 'only the name']);
  if (order.endsWith('name') && order !== 'address, then name') lookUp(files, name);
  const way =
    order === 'only the name' ? '' : pick(['connect', 'connect', 'fast open', 'datagram', 'connected datagram']);
  const socket = way && open(program, way.endsWith('datagram') ? SOCK_DGRAM : SOCK_STREAM);
  if (way.startsWith('connect')) program.call('connect', socket, address, 16);
  if (way && way !== 'connect')
    send(
      files,
      socket,
      greeting,
      way.startsWith('connect') ? undefined : address,
      way === 'fast open' ? MSG_FASTOPEN : 0,
    );
  if (order === 'address, then name') lookUp(files, name);
}

function useSocket(files) {
  const { program, pick } = files;
  files.variant([
    ['bind', () => [open(program, pick([SOCK_STREAM, SOCK_DGRAM])), addressOf('0.0.0.0', pick([80, 8080])), 16]],
    [
      'socket',
      () =>
        pick([
          [AF_INET, 3, 1],
          [10, SOCK_STREAM, 0],
          [16, 3, 0],
          [17, 3, 0],
        ]),
    ],
    ['socketpair', () => [1, SOCK_STREAM, 0, words(0)]],
  ]);
}

export const NETWORK_OPERATIONS = [reach, reach, reach, useSocket];
