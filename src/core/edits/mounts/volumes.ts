import { cleanPath, isWithin } from '../../oci/paths.js';
import { quote, Refusal } from '../../oci/refusal.js';
import type { Mount } from '../../oci/spec.js';
import type { Step } from '../host.js';
import { Image } from './image.js';
import { isBind, isReadOnly, isVolume } from './kinds.js';
import { makeReadOnly } from './options.js';

/** The runtime makes a mount point or a working folder that is missing, and cannot do so in a read-only volume. */
function refuseMissingPoints(volume: Mount, step: Step): void {
  const { spec, host } = step;
  const mounts = spec.mounts ?? [];
  const top = cleanPath(volume.destination);
  const [source] = host.locate(volume.source ?? '');
  if (!isBind(volume) || host.files?.status(source)?.kind !== 'folder') return;
  const later = mounts.slice(mounts.indexOf(volume) + 1).map(({ destination }) => cleanPath(destination));
  const below = [...later, cleanPath(spec.process?.cwd ?? '/')].filter((path) => path !== top && isWithin(path, top));
  // A container may have left links in the volume. Where they lead inside the container, only the runtime can tell.
  const files = new Image({ spec: { root: { path: source } }, host });
  const isMissing = (inside: string) => !files.resolve(inside).links.length && !files.status(inside);
  const missing = below.find(
    (path, index) =>
      !below.slice(0, index).some((other) => isWithin(path, other)) && isMissing(cleanPath(path.slice(top.length))),
  );
  if (!missing || later.includes(top)) return;
  throw new Refusal(
    `the container needs ${quote(missing)}, which cannot be made inside the read-only volume at ${quote(top)}. ` +
      `Create ${quote(source + missing.slice(top.length))} on the host first`,
  );
}

export function readOnlyVolumes(_: unknown, step: Step): void {
  for (const mount of step.spec.mounts?.filter((one) => isVolume(one, step)) ?? []) {
    if (!isReadOnly(mount)) refuseMissingPoints(mount, step);
    makeReadOnly(mount, step);
  }
}

export function refuseVolumes(_: unknown, step: Step): void {
  const volumes = step.spec.mounts?.filter((mount) => isVolume(mount, step)) ?? [];
  if (!volumes.length) return;
  const named = volumes.slice(0, 10).map(({ source = '', destination }) => `${quote(source)} at ${quote(destination)}`);
  // Dropping a volume would let the container's writes vanish with it.
  throw new Refusal(
    `allows no volume, and the spec mounts ${named.join(', ')}. Remove the volume, or ask for host.devices.view to keep it read-only`,
  );
}
