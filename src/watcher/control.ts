// How other commands reach the running watcher. A user reaches only the part that runs as that user.
import { connect } from 'node:net';
import { text } from 'node:stream/consumers';
import type { Identity } from '../evidence/history.js';
import type { WatcherStatus } from '../evidence/records.js';
import { codeOf } from '../system/files.js';
import { RUN_FOLDER } from './folders.js';

export const WATCHER_SOCKET = `${RUN_FOLDER}/watcher.sock`;

/** Any request has the watcher save all that has happened so far. */
export interface Request {
  forget?: readonly Identity[];
  /** Has it tell the repeats of events that it has folded so far. */
  flushesEvents?: boolean;
  /** The time after which the asker may have given up. */
  until?: number;
}

/** `unforgotten` has, for each workload to forget, why its history is still there, or null. */
export type Reply = WatcherStatus & { unforgotten?: (string | null)[] };

export const PATIENCE_MS = 10_000;

/** Nothing where no watcher runs, or this user may not ask. `stalled` where one is there and does not answer. */
export async function askWatcher(request: Request = {}): Promise<Reply | 'stalled' | undefined> {
  const socket = connect(WATCHER_SOCKET);
  socket.setTimeout(PATIENCE_MS, () => socket.destroy(new Error('stalled'))).write(`${JSON.stringify(request)}\n`);
  try {
    return JSON.parse(await text(socket));
  } catch (error) {
    return /^E(?:NOENT|CONNREFUSED|ACCES)$/.test(codeOf(error) ?? '') ? undefined : 'stalled';
  }
}
