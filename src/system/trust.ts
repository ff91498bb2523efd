import { followLinks } from '../core/oci/links.js';
import { Refusal } from '../core/oci/refusal.js';
import { readRegular } from './files.js';
import type { FileStatus } from './interface.js';
import { absolute, linkAt, ownStatusAt } from './lookup.js';
import { machine } from './machine.js';
import { inUserNamespace } from './proc.js';

const MAX_BYTES = 1024 * 1024;
const STICKY = 0o1000;
/** How a user namespace shows an owner that it does not map, such as the host's root. */
const UNMAPPED = 65534;

type Way = [path: string, stats?: FileStatus][];

function flawOf(path: string, { kind, uid, gid, mode }: FileStatus, self: number): string | undefined {
  if (uid !== 0 && uid !== self && !(uid === UNMAPPED && inUserNamespace())) return `${path} belongs to uid ${uid}`;
  // In a sticky folder, such as /tmp, nobody can replace another's file.
  if (kind === 'link' || (kind === 'folder' && mode & STICKY)) return undefined;
  const isOpen = mode & 0o002 || (mode & 0o020 && !(kind === 'folder' && gid === 0));
  return isOpen ? `${path} is writable by other users (mode ${(mode & 0o777).toString(8)})` : undefined;
}

/** Every folder and link that the kernel goes through for `path`, and the file at its end. What is missing has no status. */
function wayTo(path: string): Way {
  const way: Way = [];
  followLinks(absolute(path), (step) => {
    const stats = ownStatusAt(step);
    way.push([step, stats]);
    return stats?.kind === 'link' ? linkAt(step) : undefined;
  });
  return way;
}

const firstFlaw = (way: Way, self: number) =>
  way.map(([step, stats]) => stats && flawOf(step, stats, self)).findLast(Boolean);

/** How someone other than root and `self` could change what `path` leads to, if anyone can. */
export const openToOthers = (path: string, self = machine.euid) => firstFlaw(wayTo(path), self);

/** Reads a file that decides what containers may do. */
export function readTrusted(path: string): Uint8Array {
  // The way is judged before the read, and must be whole: in a sticky folder, a user's own link can come and go.
  const way = wayTo(path);
  const { bytes } = readRegular(path, { limit: MAX_BYTES });
  const flaw = firstFlaw(way, machine.euid);
  if (flaw) throw new Refusal(`will not trust ${path}: ${flaw}. Give it to root and run chmod go-w on it`);
  const [missing] = way.find(([, stats]) => !stats) ?? [];
  if (missing)
    throw new Refusal(
      `will not trust ${path}: we could not look at ${missing}. Use a regular file that stays in place`,
    );
  return bytes;
}
