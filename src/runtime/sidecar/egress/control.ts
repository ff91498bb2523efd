// How "entitle allow" reaches a container's sidecar. The socket is in a folder of root's, which no container sees.
import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { text } from 'node:stream/consumers';
import { messageOf } from '../../../core/oci/refusal.js';
import { discard } from '../../../system/files.js';
import type { Denied } from '../config.js';
import { socketOf } from './notes.js';

const PATIENCE_MS = 10_000;

export type Refused = Pick<Denied, 'kind' | 'subject'> & { time?: number };

export interface Reply {
  refused?: Refused[];
  error?: string;
}

/** A connection is the whole request: to take up the list that the container is to have now, and to say what was refused lately. */
export async function serveControl(table: string, answer: () => Promise<Refused[]>): Promise<void> {
  const server = createServer(async (socket) => {
    socket.on('error', () => {});
    const reply: Reply = await answer().then(
      (refused) => ({ refused }),
      (error) => ({ error: messageOf(error) }),
    );
    socket.end(JSON.stringify(reply));
  });
  discard(socketOf(table));
  await once(server.listen(socketOf(table)), 'listening');
}

/** Nothing where no sidecar listens, or it ends meanwhile. */
export async function askSidecar(table: string): Promise<Reply | undefined> {
  const socket = connect(socketOf(table));
  let isStalled = false;
  socket.setTimeout(PATIENCE_MS, () => {
    isStalled = true;
    socket.destroy();
  });
  return text(socket)
    .then(JSON.parse)
    .catch(() => (isStalled ? { error: 'its sidecar does not answer. Restart the container' } : undefined));
}
