// A writable /tmp or /run on a read-only root, which looks as the image made it and starts afresh each time.
// These mounts name no path of the host's: the runtime itself copies the folder, from inside the container's root.
import { isWithin, outermost } from '../../oci/paths.js';
import type { Mount } from '../../oci/spec.js';
import type { Ownership, Step } from '../host.js';
import { type Image, imageOf, mappedId } from './image.js';

const MAX_ENTRIES = 1000;
const MAX_BYTES = 2 ** 20;
const MAX_MOUNTS = 32;
/** The mode bits that older runc's copy loses on a folder. */
export const LOST_IN_COPY = 0o6022;
const OPTIONS = ['nosuid', 'nodev'];

function tmpfsLike(path: string, step: Step, own: Partial<Ownership> = {}, ...more: string[]): Mount {
  const status = step.once(imageOf).status(path);
  const [uid, gid] = (['uid', 'gid'] as const).map(
    (kind) => status && mappedId(step.spec, kind, status[kind], 'containerID'),
  );
  const { mode, ...owner } = { mode: status?.mode, uid, gid, ...own };
  const ids = Object.entries(owner).flatMap(([kind, id]) => (id ? [`${kind}=${id}`] : []));
  const options = [...OPTIONS, ...more, `mode=${mode?.toString(8)}`, ...ids];
  return { destination: path, type: 'tmpfs', source: 'tmpfs', options };
}

/** All below `top`. Nothing where a copy would fail, as on a FIFO, or might take much of the container's memory. */
function copyablePaths(top: string, image: Image): string[] | undefined {
  const below = (folder: string) => image.names(folder, MAX_ENTRIES + 1).map((name) => `${folder}/${name}`);
  const paths = below(top);
  let bytes = 0;
  for (const path of paths) {
    // We cannot look at a name that is not UTF-8, nor at a path that is too long.
    const { kind = 'unseen', size = 0 } = image.status(path) ?? {};
    if (kind === 'file') bytes += size;
    if (!['file', 'folder', 'link'].includes(kind) || bytes > MAX_BYTES || paths.length > MAX_ENTRIES) return undefined;
    paths.push(...below(path));
  }
  return paths;
}

/** runc before 1.1.8 gives a tmpfs the mode of the folder that it covers, so a ramfs with the right mode goes there first. */
function modeCarrier(path: string, image: Image): Mount {
  const options = [...OPTIONS, `mode=${image.status(path)?.mode.toString(8)}`];
  return { destination: path, type: 'ramfs', source: 'ramfs', options };
}

/** The mounts for a fresh `top`, if there is a way to make one. `own` is how it is to differ from the image's. */
export function freshCopy(top: string, own: Partial<Ownership>, step: Step): Mount[] | undefined {
  const image = step.once(imageOf);
  const paths = copyablePaths(top, image);
  if (!paths) return undefined;
  const isFolder = (path: string) => image.status(path)?.kind === 'folder';
  const altered = outermost(paths.filter((path) => isFolder(path) && (image.status(path)?.mode ?? 0) & LOST_IN_COPY));
  // Such a folder, as /run/lock is, becomes an empty tmpfs of its own, and so does each folder in it.
  const remade = paths.filter((path) => altered.some((folder) => isWithin(path, folder)));
  if (remade.length > MAX_MOUNTS || !remade.every(isFolder)) return undefined;
  return [
    tmpfsLike(top, step, own, 'tmpcopyup'),
    ...remade.flatMap((path) => [...(altered.includes(path) ? [modeCarrier(path, image)] : []), tmpfsLike(path, step)]),
  ];
}
