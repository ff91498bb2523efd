// What a trial could still reach through a folder that it may only read: a socket takes connections on a read-only mount.
import { cleanPath, isWithin } from '../core/oci/paths.js';
import { namesIn, ownStatusAt, realPath, statusAt } from '../system/lookup.js';
import { hostMounts } from '../system/mount-table.js';
import { kernelText } from '../system/proc.js';

/** A folder can hold millions of files, and sockets are kept near the top of one. */
const MOST_ENTRIES = 20_000;

/** The sockets and FIFOs below a folder on its own filesystem, as paths from there. */
export function channelsIn(given: string): string[] {
  const folder = realPath(given);
  const device = statusAt(folder)?.dev;
  const listening = (kernelText('/proc/net/unix').match(/(?<= )\/.*$/gm) ?? []).map(realPath);
  const found = new Set<string>();
  const isChannel = (path: string) => {
    const status = ownStatusAt(path);
    return status !== undefined && status.dev === device && (status.kind === 'socket' || status.kind === 'pipe');
  };
  for (const path of listening) if (isWithin(path, folder) && isChannel(path)) found.add(path);
  const queue = /^\/(?:proc|sys)(?:\/|$)/.test(folder) ? [] : [folder];
  let budget = MOST_ENTRIES;
  for (const next of queue) {
    for (const name of budget > 0 ? namesIn(next, budget) : []) {
      const path = cleanPath(`${next}/${name}`);
      const status = ownStatusAt(path);
      if (status?.kind === 'folder' && status.dev === device) queue.push(path);
      else if (status?.kind !== 'file' && isChannel(path)) found.add(path);
      budget--;
    }
  }
  return [...found].filter((path) => path !== folder).map((path) => cleanPath(`/${path.slice(folder.length)}`));
}

export function hasMountsBelow(given: string): boolean {
  const folder = realPath(given);
  return hostMounts().some(({ point }) => point !== folder && isWithin(point, folder));
}
