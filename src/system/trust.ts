import { cleanPath, folderOf } from '../oci/paths.js';
import { Refusal } from '../oci/refusal.js';
import { readRegular } from './files.js';
import type { FileStatus } from './interface.js';
import { absolute, ownStatusAt, realPath } from './lookup.js';
import { machine } from './machine.js';
import { inUserNamespace } from './proc.js';

const MAX_BYTES = 1024 * 1024;
const STICKY = 0o1000;
/** How a user namespace shows an owner that it does not map, such as the host's root. */
const UNMAPPED = 65534;

function flawOf(path: string, { kind, uid, gid, mode }: FileStatus, self: number): string | undefined {
  if (uid !== 0 && uid !== self && !(uid === UNMAPPED && inUserNamespace())) return `${path} belongs to uid ${uid}`;
  // In a sticky folder, such as /tmp, nobody can replace another's file.
  if (kind === 'link' || (kind === 'folder' && mode & STICKY)) return undefined;
  const isOpen = mode & 0o002 || (mode & 0o020 && !(kind === 'folder' && gid === 0));
  return isOpen ? `${path} is writable by other users (mode ${(mode & 0o777).toString(8)})` : undefined;
}

/** How someone other than root and `self` could change what `path` leads to, if anyone can. */
export function openToOthers(path: string, self = machine.euid): string | undefined {
  for (const start of new Set([realPath(path), cleanPath(absolute(path))])) {
    for (let step = start; step !== '/'; step = folderOf(step)) {
      const stats = ownStatusAt(step);
      const flaw = stats && flawOf(step, stats, self);
      if (flaw) return flaw;
    }
  }
  return undefined;
}

/** Reads a file that decides what containers may do. */
export function readTrusted(path: string): Uint8Array {
  const { bytes } = readRegular(path, { limit: MAX_BYTES });
  const flaw = openToOthers(path);
  if (flaw) throw new Refusal(`will not trust ${path}: ${flaw}. Give it to root and run chmod go-w on it`);
  return bytes;
}
