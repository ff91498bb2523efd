// The folders on the host that make up a container's root. They outlast a container that ends before we have looked.
import { type HostMount, hostMounts, mountsOf, unescaped } from '../../system/mount-table.js';

export interface Layers {
  upper: string;
  /** The image's, topmost first. */
  lower: string[];
}

/** Nothing for a root that is no overlay. `root` is its place on the host, where it is until the runtime has entered it. */
export function layersOf(pid: number, root: string): Layers | undefined {
  const mounts = mountsOf(pid);
  const at = (table: HostMount[], place: string) => table.findLast(({ point }) => point === place);
  // A container that has ended has no table of its own, and its engine unmounts the root only a moment later.
  const mount = at(mounts, root) ?? at(mounts, '/') ?? at(hostMounts(), root);
  if (mount?.type !== 'overlay' || mount.root !== '/') return undefined;
  const values = (key: RegExp) => mount.options.flatMap((option) => key.exec(option)?.[1]?.split(':') ?? []);
  const [upper, ...lower] = [...values(/^upperdir=(.*)/), ...values(/^lowerdir\+?=(.*)/)]
    .filter(Boolean)
    .map(unescaped);
  // An engine gives many layers by relative paths, from a folder that we do not know.
  return upper && lower.length && [upper, ...lower].every((path) => path.startsWith('/'))
    ? { upper, lower }
    : undefined;
}
