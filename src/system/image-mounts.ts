// Whether a folder of the host's is an image that an engine has mounted, as for --mount type=image.
import { exists } from './lookup.js';
import type { HostMount } from './mount-table.js';

/** An engine mounts each container's root in the same place and form, and that holds the container's data. */
export function isMountedImage({ type, point, options }: HostMount): boolean {
  if (type !== 'overlay') return false;
  const [, layer] = /^(.*\/overlay2\/[0-9a-f]{64})\/merged$/.exec(point) ?? [];
  if (layer) return exists(layer) && !exists(`${layer}-init`);
  const [, home, name] = /^(.*)\/rootfs\/overlayfs\/([0-9a-f]{64,})$/.exec(point) ?? [];
  if (home) return exists(`${home}/containers`) && !exists(`${home}/containers/${name}`);
  return /\/overlay\/[0-9a-f]{64}\/merged$/.test(point) && !options.some((one) => one.startsWith('upperdir='));
}
