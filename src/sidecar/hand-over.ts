// The API filter must listen before the container's mounts are made, and the resolver needs a network namespace that
// does not exist until then. So the first process passes its sockets to a second, started there, and ends.

import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { createServer, type Server, type Socket } from 'node:net';
import { createInterface } from 'node:readline';
import { sidecarCommand } from '../system/installation.js';
import { entering } from './egress/nft.js';
import { type Held, type Orders, READY } from './orders.js';

const descriptorOf = (server: Server) => (server as unknown as { _handle: { fd: number } })._handle.fd;

async function successor(orders: Orders, servers: readonly Server[], held: Held): Promise<string> {
  const [program = '', ...args] = [...entering(`/proc/${held.pid}/ns/net`), ...sidecarCommand()];
  const child = spawn(program, args, {
    detached: true,
    env: {},
    stdio: ['pipe', 'pipe', 'inherit', ...servers.map(descriptorOf)],
  });
  child.stdin?.on('error', () => {}).end(JSON.stringify({ ...orders, held }));
  return new Promise((resolve) => {
    child.stdout?.once('data', (answer) => resolve(String(answer)));
    child.on('error', (error) => resolve(error.message)).on('close', () => resolve(''));
  });
}

/** A server for the hook to call. `done` is told whether another process has taken over. */
export function handOverServer(orders: Orders, servers: readonly Server[], done: (isTaken: boolean) => void): Server {
  return createServer(async (hook: Socket) => {
    const [line] = await once(createInterface(hook.on('error', () => {})), 'line');
    const answer = await successor(orders, servers, JSON.parse(line));
    hook.end(answer, () => done(answer === READY));
  });
}
