// The folders of an image in which a write needs no entitlement, or a narrower one.
import { isWithin } from '../core/oci/paths.js';

/** Each holds the files of many programs or all of a user's, so something new in one is better named by itself. */
export const isBroad = (folder: string) =>
  /^\/(?:|etc|root|home|home\/[^/]+|opt|srv|mnt|media|var|var\/(?:cache|lib|log|spool)|(?:usr\/(?:local\/)?)?(?:s?bin|lib)|usr|usr\/(?:local|share|src))$/.test(
    folder,
  );

/** A read-only root leaves these writable. */
export const isScratch = (path: string) => isWithin(path, '/tmp') || isWithin(path, '/run');
