// The sidecar's TCP ports. They are open on every address, and the rules let only the container's redirected packets in.
import { once } from 'node:events';
import { type AddressInfo, createServer, type Socket } from 'node:net';
import { readRange, writeRange } from '../../../core/edits/egress/address.js';

/** One spelling for each address. A socket for both families shows IPv4 as IPv6. */
export function canonicalAddress(text: string): string {
  const range = readRange(text.replace(/^::ffff:(?=.*\.)|%.*/g, ''));
  return range ? writeRange(range) : text;
}

/** Returns the port. */
export async function listenTcp(most: number, serve: (client: Socket) => void): Promise<number> {
  const server = createServer({ allowHalfOpen: true, noDelay: true }, (client) => serve(client.on('error', () => {})));
  server.maxConnections = most;
  await once(server.listen({ port: 0, backlog: 4096 }), 'listening');
  return (server.on('error', () => {}).address() as AddressInfo).port;
}
