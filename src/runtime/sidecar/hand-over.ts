// The API filter must listen before the container's mounts are made, and the resolver needs a network namespace that
// does not exist until then. So the first process passes its sockets to a second, started there, and ends.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { connect, createServer, type Server, type Socket } from 'node:net';
import { createInterface } from 'node:readline';
import { text } from 'node:stream/consumers';
import { type FilteredContainer, HAND_OVER, READY, type SidecarConfig } from './config.js';
import { supervised } from './egress/supervisor.js';

const descriptorOf = (server: Server) => (server as unknown as { _handle: { fd: number } })._handle.fd;

function successor(config: SidecarConfig, servers: readonly Server[], held: FilteredContainer): Promise<string> {
  const {
    command: [program = '', ...args],
    env,
  } = supervised({ ...config, held });
  const child = spawn(program, args, { env, stdio: ['ignore', 'pipe', 'inherit', ...servers.map(descriptorOf)] });
  return new Promise((resolve) => {
    child.stdout?.once('data', (answer) => resolve(String(answer)));
    child.on('error', (error) => resolve(error.message)).on('close', () => resolve(''));
  });
}

/** A server for the hook to call. `done` is told whether another process has taken over. */
export function handOverServer(
  config: SidecarConfig,
  servers: readonly Server[],
  done: (isTaken: boolean) => void,
): Server {
  return createServer(async (hook: Socket) => {
    const [line] = await once(createInterface(hook.on('error', () => {})), 'line');
    const answer = await successor(config, servers, JSON.parse(line));
    hook.end(answer, () => done(answer === READY));
  });
}

/** For the hook: has the sidecar that filters the container's API move into its network namespace. Returns its answer. */
export function handOver(held: FilteredContainer, bundle: string): Promise<string> {
  // The bundle's path is often too long for a socket's address.
  process.chdir(bundle);
  const socket = connect(HAND_OVER);
  socket.write(`${JSON.stringify(held)}\n`);
  return text(socket);
}
