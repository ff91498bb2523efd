// The folders of an image in which a write needs no entitlement, or a narrower one.
import { SCRATCH } from '../core/edits/mounts/writable-places.js';
import { folderOf, isUtf8, isWithin } from '../core/oci/paths.js';

/** Each holds the files of many programs or all of a user's, so something new in one is better named by itself. */
export const isBroad = (folder: string) =>
  /^\/(?:|etc|root|home|home\/[^/]+|opt|srv|mnt|media|var|var\/(?:cache|lib|log|spool)|(?:usr\/(?:local\/)?)?(?:s?bin|lib)|usr|usr\/(?:local|share|src))$/.test(
    folder,
  );

/** A read-only root leaves these writable. Gives the one that a path lies in. */
export const scratchOf = (path: string) => Object.keys(SCRATCH).find((top) => isWithin(path, top));

/** What an engine mounts for --init, which is no program of the image's. */
export const ENGINE_INIT = /^\/(?:(?:usr\/)?sbin\/docker-init|run\/podman-init|dev\/init)$/;

export const MOST_TEXT = 520;
const MOST_LEVELS = 64;

/** A path, or else the nearest folder above it that a request can name and a history has room for. A spec holds only UTF-8. */
export function nameable(path: string): string {
  const names = path.split('/', MOST_LEVELS + 1);
  const unfit = names.findIndex((name) => !isUtf8(name));
  const short = names.slice(0, unfit < 0 ? undefined : unfit).join('/') || '/';
  return short.length > MOST_TEXT ? folderOf(`${short.slice(0, MOST_TEXT + 1)}.`) : short;
}
