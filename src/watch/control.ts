// How other commands reach the running watcher. Only root can.
import { connect } from 'node:net';
import { text } from 'node:stream/consumers';
import { codeOf } from '../system/files.js';
import type { Identity } from './identity.js';

export const WATCHER_SOCKET = '/run/entitled-runc/watcher.sock';

/** Any request has the watcher save all that has happened so far. */
export interface Request {
  forget?: Identity[];
}

export interface Status {
  pid: number;
  hook: string;
  containers: number;
  /** Why it cannot save, as on a full disk. */
  unsaved?: string;
}

const PATIENCE_MS = 10_000;

/** Nothing where no watcher runs, or this user may not ask. `stalled` where one is there and does not answer. */
export async function askWatcher(request: Request = {}): Promise<Status | 'stalled' | undefined> {
  const socket = connect(WATCHER_SOCKET);
  socket.setTimeout(PATIENCE_MS, () => socket.destroy(new Error('stalled'))).write(`${JSON.stringify(request)}\n`);
  try {
    return JSON.parse(await text(socket));
  } catch (error) {
    return /^E(?:NOENT|CONNREFUSED|ACCES)$/.test(codeOf(error) ?? '') ? undefined : 'stalled';
  }
}
