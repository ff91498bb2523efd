import { setTimeout as sleep } from 'node:timers/promises';
import { replaceFile } from '../../system/files.js';
import { exists } from '../../system/lookup.js';
import type { State } from '../../system/runtime.js';
import { GO_FILE, isWatched, PAUSED_FILE, watchFolder } from './watch-files.js';

const PATIENCE_MS = 30_000;

/** A hook: holds a watched container before its first instruction, until it is being watched. */
export async function pause(state: State & { id: string }): Promise<void> {
  const folder = watchFolder(state.id);
  if (!isWatched(state.id)) return;
  replaceFile(`${folder}/${PAUSED_FILE}`, JSON.stringify(state), { mode: 0o600 }, false);
  const deadline = Date.now() + PATIENCE_MS;
  while (isWatched(state.id) && !exists(`${folder}/${GO_FILE}`) && Date.now() < deadline) await sleep(10);
}
