// Versions 0.1.0 and 0.2.0 made a fresh /tmp, /run or /run/lock from four mounts: a tmpfs, a second one inside it, an overlay,
// and a bind from that overlay. crun 1.29 opens the bind's source before the others are made, and so follows the image's links.
import type { Mount, Spec } from '../../../core/oci/spec.js';

function startsAt(index: number, mounts: readonly Mount[]): boolean {
  if (mounts[index + 2]?.type !== 'overlay') return false;
  const top = mounts[index]?.destination;
  const form = [`tmpfs ${top}`, `tmpfs ${top}/work/made`, `overlay ${top}/upper`, `bind ${top}`];
  return form.every((text, step) => text === `${mounts[index + step]?.type} ${mounts[index + step]?.destination}`);
}

/** The folders that a spec makes in that way. */
export const stagedOverlays = ({ mounts = [] }: Spec) =>
  mounts.filter((_, index) => startsAt(index, mounts)).map(({ destination }) => destination);

/** For a spec whose original is gone. Each such folder keeps the first of its mounts, and so is empty and writable. */
export function withoutStagedOverlays(spec: Spec): Spec {
  const { mounts = [] } = spec;
  if (!stagedOverlays(spec).length) return spec;
  const kept = mounts.flatMap((mount, index) => {
    if (startsAt(index, mounts)) return [{ ...mount, options: [...(mount.options ?? []), 'mode=1777'] }];
    return [1, 2, 3].some((back) => index >= back && startsAt(index - back, mounts)) ? [] : [mount];
  });
  return { ...spec, mounts: kept };
}
