import { isEngineSocketName } from '../core/edits/mounts/engine-sockets.js';
import { cleanPath, isWithin } from '../core/oci/paths.js';
import { exists, namesIn, ownStatusAt, realPath } from './lookup.js';
import { kernelText } from './proc.js';

const USUAL = ['/run/podman/podman.sock', '/run/containerd/containerd.sock', '/run/crio/crio.sock'];

/** A volume can hold millions of files, and a start must not wait for them all. */
const MAX_ENTRIES = 2000;

/** The engines' sockets that the kernel or custom tells of. Docker's counts even while it is down. */
export function knownEngineSockets(): string[] {
  const listening = kernelText('/proc/net/unix').match(/(?<= )\/.*$/gm) ?? [];
  const present = [...new Set([...USUAL, ...listening])].filter((path) => isEngineSocketName(path) && exists(path));
  return ['/run/docker.sock', ...present].map(realPath);
}

/** An engine in another network namespace is not among the known ones, so the top of the folder is searched too. */
export function engineSocketIn(folder: string, known: readonly string[]): string | undefined {
  const found = known.find((path) => path !== folder && isWithin(path, folder));
  if (found) return found;
  const queue = [folder];
  let budget = MAX_ENTRIES;
  for (const next of queue) {
    for (const name of namesIn(next, budget)) {
      const path = cleanPath(`${next}/${name}`);
      const kind = ownStatusAt(path)?.kind;
      if (kind === 'socket' && isEngineSocketName(name)) return path;
      if (kind === 'folder') queue.push(path);
      if (--budget <= 0) return undefined;
    }
  }
  return undefined;
}
