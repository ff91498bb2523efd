import { type Dirent, existsSync, opendirSync } from 'node:fs';
import { join } from 'node:path';
import { isEngineSocketName } from '../edits/mounts/engine-sockets.js';
import { isWithin } from '../oci/paths.js';
import { realPath } from './mount-table.js';
import { kernelText } from './proc.js';

const USUAL = ['/run/podman/podman.sock', '/run/containerd/containerd.sock', '/run/crio/crio.sock'];

/** A volume can hold millions of files, and a start must not wait for them all. */
const MAX_ENTRIES = 2000;

/** The engines' sockets that the kernel or custom tells of. Docker's counts even while it is down. */
export function knownEngineSockets(): string[] {
  const listening = kernelText('/proc/net/unix').match(/(?<= )\/.*$/gm) ?? [];
  const present = [...new Set([...USUAL, ...listening])].filter((path) => isEngineSocketName(path) && existsSync(path));
  return ['/run/docker.sock', ...present].map(realPath);
}

function entriesOf(folder: string, most: number): Dirent[] {
  const entries: Dirent[] = [];
  try {
    const directory = opendirSync(folder);
    for (let entry = directory.readSync(); entry && entries.push(entry) < most; ) entry = directory.readSync();
    directory.closeSync();
  } catch {
    // Not a folder, or not one that we may read.
  }
  return entries;
}

/** An engine in another network namespace is not among the known ones, so the top of the folder is searched too. */
export function engineSocketIn(folder: string, known: readonly string[]): string | undefined {
  const found = known.find((path) => path !== folder && isWithin(path, folder));
  if (found) return found;
  const queue = [folder];
  let budget = MAX_ENTRIES;
  for (const next of queue) {
    for (const entry of entriesOf(next, budget)) {
      if (entry.isSocket() && isEngineSocketName(entry.name)) return join(next, entry.name);
      if (entry.isDirectory()) queue.push(join(next, entry.name));
      if (--budget <= 0) return undefined;
    }
  }
  return undefined;
}
