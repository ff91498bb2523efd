// Keeping one of the watcher's folders within its bounds.
import { statSync } from 'node:fs';
import { DAY_MS, MOST_DAYS } from '../evidence/history.js';
import { discard } from '../system/files.js';
import { namesIn } from '../system/lookup.js';

export const MOST_BYTES = 64 * 2 ** 20;
const MOST_FILES = 2000;

/** Removes what a killed watcher left, what is too old, and the oldest of what is too much. `active` files stay. */
export function prune(folder: string, active: ReadonlySet<string>, now = Date.now()): void {
  const files = namesIn(folder)
    .flatMap((name) => {
      const status = statSync(`${folder}/${name}`, { throwIfNoEntry: false });
      return status ? [{ name, size: status.size, time: status.mtimeMs }] : [];
    })
    .sort((a, b) => b.time - a.time);
  let bytes = 0;
  for (const [index, { name, size, time }] of files.entries()) {
    bytes += size;
    const isSurplus = bytes > MOST_BYTES || index >= MOST_FILES || now - time > MOST_DAYS * DAY_MS;
    if (name.includes('.tmp-') || (isSurplus && !active.has(name))) discard(`${folder}/${name}`);
  }
}
