// A writable /tmp or /run on a read-only root, which looks as the image made it and starts afresh each time.

import { outermost } from '../../oci/paths.js';
import { type Mount, namespaceOf } from '../../oci/spec.js';
import type { Ownership, Step } from '../host.js';
import type { Image } from './image.js';

const MAX_ENTRIES = 1000;
const MAX_BYTES = 2 ** 20;
const MAX_MOUNTS = 32;
/** The mode bits that runc's copy loses on a folder. */
const LOST_IN_COPY = 0o6022;
const OPTIONS = ['nosuid', 'nodev'];

function tmpfsLike(path: string, image: Image, own: Partial<Ownership> = {}, copies = true): Mount {
  const status = image.status(path);
  const [uid, gid] = (['uid', 'gid'] as const).map((kind) => status && image.mapped(kind, status[kind], 'containerID'));
  const { mode, ...owner } = { mode: status?.mode, uid, gid, ...own };
  const ids = Object.entries(owner).flatMap(([kind, id]) => (id ? [`${kind}=${id}`] : []));
  const options = [...OPTIONS, copies ? 'tmpcopyup' : [], `mode=${mode?.toString(8)}`, ...ids].flat();
  return { destination: path, type: 'tmpfs', source: 'tmpfs', options };
}

/** The runtime's own copy into memory. */
const copied = (top: string, image: Image, own: Partial<Ownership>) => [tmpfsLike(top, image, own)];

/** All below `top`. Nothing where a copy would fail, as on a FIFO, or would take much of the container's memory. */
function copyablePaths(top: string, image: Image): string[] | undefined {
  const paths = [top];
  let bytes = 0;
  for (const path of paths) {
    const { kind = 'folder', size = 0 } = image.status(path) ?? {};
    if (kind === 'file') bytes += size;
    if (!['file', 'folder', 'link'].includes(kind) || bytes > MAX_BYTES || paths.length > MAX_ENTRIES) return undefined;
    if (kind === 'folder') paths.push(...image.names(path, MAX_ENTRIES + 1).map((name) => `${path}/${name}`));
  }
  return paths.slice(1);
}

/** In a user namespace, runc opens a bind's source before any mount is made. */
const canOverlay = (path: string, image: Image, { spec, host }: Step) =>
  !namespaceOf(spec, 'user') && !host.isRootless() && !/[,:\\"]/.test(image.onHost(path));

/** An overlay of the image with its changes in memory, of which only this folder is then shown. It copies nothing. */
function overlaid(top: string, image: Image): Mount[] {
  const stage = image.onHost(top);
  const layers = [`lowerdir=${image.root}`, `upperdir=${stage}/upper`, `workdir=${stage}/work`];
  return [
    { destination: top, type: 'tmpfs', source: 'tmpfs', options: OPTIONS },
    // The runtime makes a mount's destination, which is how the overlay gets its two folders.
    { destination: `${top}/work/made`, type: 'tmpfs', source: 'tmpfs', options: OPTIONS },
    { destination: `${top}/upper`, type: 'overlay', source: 'overlay', options: [...OPTIONS, ...layers] },
    { destination: top, type: 'bind', source: `${stage}/upper${top}`, options: ['bind', ...OPTIONS] },
  ];
}

/** The mounts for a fresh `top`, if there is a way to make one. `own` is how it is to differ from the image's. */
export function freshCopy(top: string, image: Image, own: Partial<Ownership>, step: Step): Mount[] | undefined {
  const paths = copyablePaths(top, image);
  const folders = paths?.filter((path) => image.status(path)?.kind === 'folder') ?? [];
  const altered = folders.filter((path) => (image.status(path)?.mode ?? 0) & LOST_IN_COPY);
  const mayOverlay = [top, ...altered].every((path) => canOverlay(path, image, step));
  if (!paths || altered.length > MAX_MOUNTS) return mayOverlay ? overlaid(top, image) : undefined;
  if (!altered.length) return copied(top, image, own);

  if (mayOverlay) {
    return [...copied(top, image, own), ...outermost(altered).flatMap((path) => overlaid(path, image))];
  }
  // Older runc gives a tmpfs the mode of the folder that it covers, so folders alone are better made than copied.
  if (folders.length === paths.length && folders.length <= MAX_MOUNTS) {
    return [tmpfsLike(top, image, own, false), ...folders.map((path) => tmpfsLike(path, image, {}, false))];
  }
  if (step.host.runtime !== 'crun') {
    step.warn(`runc before 1.1.8 takes the write access of group and others from ${altered.slice(0, 3).join(', ')}`);
  }
  return [...copied(top, image, own), ...altered.map((path) => tmpfsLike(path, image))];
}
