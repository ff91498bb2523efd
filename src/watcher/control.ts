// How other commands reach the running watcher. Only root can.
import { connect } from 'node:net';
import { text } from 'node:stream/consumers';
import type { WatcherStatus } from '../evidence/coverage.js';
import type { Identity } from '../evidence/history.js';
import { codeOf } from '../system/files.js';

export const WATCHER_SOCKET = '/run/entitled-runc/watcher.sock';

/** Any request has the watcher save all that has happened so far. */
export interface Request {
  forget?: Identity[];
}

const PATIENCE_MS = 10_000;

/** Nothing where no watcher runs, or this user may not ask. `stalled` where one is there and does not answer. */
export async function askWatcher(request: Request = {}): Promise<WatcherStatus | 'stalled' | undefined> {
  const socket = connect(WATCHER_SOCKET);
  socket.setTimeout(PATIENCE_MS, () => socket.destroy(new Error('stalled'))).write(`${JSON.stringify(request)}\n`);
  try {
    return JSON.parse(await text(socket));
  } catch (error) {
    return /^E(?:NOENT|CONNREFUSED|ACCES)$/.test(codeOf(error) ?? '') ? undefined : 'stalled';
  }
}
