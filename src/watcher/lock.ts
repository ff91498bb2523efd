// Only one process at a time may change the histories: the watcher, or a command while none runs.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { closeSync, openSync } from 'node:fs';
import { dirname } from 'node:path';
import { Refusal } from '../core/oci/refusal.js';
import { makeFolder } from '../system/files.js';
import { RUN_FOLDER } from './folders.js';
import { loader } from './probe.js';

const LOCK_FILE = `${RUN_FOLDER}/watcher.lock`;
/** As in probe/loader.c. */
const EXIT_LOCKED = 3;

/** Gives the function that unlocks, or nothing if another process has the lock. The kernel unlocks when this process ends. */
export async function lockHistories(): Promise<(() => void) | undefined> {
  makeFolder(dirname(LOCK_FILE), 0o755);
  const fd = openSync(LOCK_FILE, 'a', 0o600);
  const [code] = await once(spawn(loader(), ['lock'], { stdio: ['ignore', 'ignore', 'ignore', fd], env: {} }), 'exit');
  if (code === 0) return () => closeSync(fd);
  closeSync(fd);
  if (code === EXIT_LOCKED) return undefined;
  throw new Refusal(`cannot lock ${LOCK_FILE}. Put /run on a filesystem that has locks`);
}
