// Where in the image a container with a read-only root may write. It is worked out once for all the paths of a request.
import type { Resolved } from '../../oci/links.js';
import { cleanPath, isWithinAny } from '../../oci/paths.js';
import { editsOfKind } from '../edit.js';
import type { Step } from '../host.js';
import { imageOf } from './image.js';

/** The folders that stay writable on every read-only root, with the mode that each has as a rule. */
export const SCRATCH = { '/run': 0o755, '/tmp': 0o1777 };

export interface Place extends Resolved {
  /**
   * Whether every link on the way is the image's own. The container can change a link in a writable place, and must not
   * aim a mount of its next start that way.
   */
  isFixed: boolean;
}

/** Where the spec's own mounts land, and so hide the image. */
function coveredPaths(step: Step): Set<string> {
  const tops = (step.original.mounts ?? []).map(({ destination }) => cleanPath(destination));
  // The runtime resolves what lies in a mount there, and the kernel's folders are no links.
  const resolved = tops.map((top) =>
    /^\/(?:proc|sys|dev)(?:\/|$)/.test(top) ? top : step.once(imageOf).resolve(top).path,
  );
  return new Set(resolved.flatMap((top) => (top && top !== '/' ? top : [])));
}

export function writablePlaces(step: Step) {
  const image = step.once(imageOf);
  const holder = editsOfKind(step.edits, 'read-only-root').find((edit) => !edit.yields)?.from;
  const kept = holder ? [] : editsOfKind(step.edits, 'keep-writable');
  const covered = coveredPaths(step);
  const names = [...Object.keys(SCRATCH), ...kept.map(({ path }) => path)];
  const resolved = names.map((name) => [name, image.resolve(name)] as const);
  const changeable = new Set([...covered, ...resolved.flatMap(([, { path }]) => (path && path !== '/' ? path : []))]);
  const places = new Map<string, Place>(
    resolved.map(([name, one]) => [
      name,
      { ...one, isFixed: !one.links.some((link) => isWithinAny(link, changeable)) },
    ]),
  );
  const placeOf = (name: string): Place => places.get(name) ?? { links: [], isFixed: false };
  return {
    /** The entitlement that keeps the whole root read-only, if one does. */
    holder,
    kept,
    covered,
    placeOf,
    /** The resolved paths that the request keeps writable. */
    keptPaths: new Set(kept.map(({ path }) => placeOf(path)).flatMap(({ path, isFixed }) => (isFixed && path) || [])),
    /** Those at which the steps so far have put a mount. */
    mounted: new Set<string>(),
  };
}
