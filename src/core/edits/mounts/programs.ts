// A list of programs. The image's program folders are mounted to allow no execution, and what is listed is mounted back.

import { cleanPath, folderOf, isWithinAny, lastPartOf, outermost } from '../../oci/paths.js';
import { quote, Refusal } from '../../oci/refusal.js';
import type { Mount } from '../../oci/spec.js';
import { type EditOf, editsOfKind } from '../edit.js';
import type { Step } from '../host.js';
import { type Image, imageOf, mappedId } from './image.js';
import { isBind, isReadOnly } from './kinds.js';
import { holdsLibraries, placesOfProgram, programFoldersOf } from './program-folders.js';
import { SCRATCH, writablePlaces } from './writable-places.js';

const FIELD = 'mounts';
const KEPT_FLAGS = ['nosuid', 'nodev', 'nosymfollow'];
const MANY_IN_ONE = ['busybox', 'toybox', 'coreutils'];

/** Whether an earlier pass over this spec made the mount for a list of programs. */
const isOfProgramList = (mount: Mount, step: Step) => step.once(imageOf).isSelfBind(mount) && isReadOnly(mount);

function layoutOf(step: Step) {
  const image = step.once(imageOf);
  const { covered, keptPaths, placeOf } = step.once(writablePlaces);
  const earlier = new Set(
    step.original.mounts?.filter((mount) => isOfProgramList(mount, step)).map(({ destination }) => destination),
  );
  const scratch = Object.keys(SCRATCH).flatMap((name) => placeOf(name).path ?? []);
  const changeable = new Set(
    [...covered, ...keptPaths, ...scratch].filter((path) => path !== '/' && !earlier.has(path)),
  );
  /** Nothing for a path that leads into or through a place which the container can change. */
  const fixed = (given: string) => {
    const { path, links } = image.resolve(given);
    return path && ![path, ...links].some((one) => isWithinAny(one, changeable)) ? path : undefined;
  };
  const listed = new Map(
    editsOfKind(step.edits, 'keep-executable').flatMap(({ path }) =>
      path === 'none' ? [] : [[path, fixed(path)] as const],
    ),
  );
  const open = new Set([...listed.values()].flatMap((path) => path ?? []));
  const isFolder = (path: string) => !image.isPresent || image.status(path)?.kind === 'folder';
  const folders = programFoldersOf(step.original.process).flatMap((folder) => fixed(folder) ?? []);
  const closed = new Set(
    outermost(folders.filter((path) => isFolder(path) && !holdsLibraries(path))).filter(
      (path) => !isWithinAny(path, open),
    ),
  );
  return { fixed, listed, open, closed, earlier };
}

/** The runtime would only say that it cannot find the program. */
function refuseUnlistedStart(step: Step): void {
  const image = step.once(imageOf);
  const { fixed, open, closed } = step.once(layoutOf);
  const places = placesOfProgram(step.original.process ?? {}).map(fixed);
  const found = places.filter((path) => !path || image.status(path)?.kind === 'file');
  if (found[0] && found.every((path) => path && isWithinAny(path, closed) && !isWithinAny(path, open)))
    throw unlisted(found[0]);
}

export const unlisted = (path: string) =>
  new Refusal(
    `the program ${quote(path)} is not on the container's list of programs. To allow it, add security.fs-exec with that path`,
  );

/**
 * The runtime cannot make a mount point in a folder that is read-only, as for --init. `readonlyPaths` would make it so later,
 * but under crun that leaves the read-only mounts below the folder writable.
 */
function makeMountPoints(step: Step): void {
  const { original, spec, host } = step;
  const [image, { closed }] = [step.once(imageOf), step.once(layoutOf)];
  const like = {
    mode: 0o755,
    uid: mappedId(spec, 'uid', 0, 'hostID') ?? 0,
    gid: mappedId(spec, 'gid', 0, 'hostID') ?? 0,
  };
  const workdir = { destination: original.process?.cwd ?? '/' };
  for (const mount of [...(original.mounts ?? []), workdir] as Mount[]) {
    const { path } = /^\/(?:proc|sys|dev)(?:\/|$)/.test(mount.destination)
      ? { path: undefined }
      : image.resolve(mount.destination);
    if (!path || !image.isPresent || !isWithinAny(path, closed) || image.status(path)) continue;
    const isFile = isBind(mount) && host.files?.status(host.locate(mount.source ?? '')[0])?.kind !== 'folder';
    image.makeFolders(isFile ? folderOf(path) : path, like);
    if (isFile) host.makeFile?.(image.onHost(path));
  }
}

/** Runs once for all the items of a list. */
function mountPrograms(step: Step): void {
  const image = step.once(imageOf);
  if (!step.host.files) throw new Refusal("the host's facts give no way to look into the image. Add files to them");
  if (!step.spec.root?.readonly)
    throw new Refusal('a list of programs holds only on a read-only root. Add security.fs-read-only');
  // Nothing runs from there anyway, and a mount of ours would allow it.
  if (image.flags.includes('noexec')) return;
  refuseUnlistedStart(step);
  makeMountPoints(step);
  const { open, closed, earlier } = step.once(layoutOf);
  const inherited = KEPT_FLAGS.filter((flag) => image.flags.includes(flag));
  const bind = (flag: string) => (path: string) => ({
    ...image.bindOf(path),
    options: ['rbind', 'ro', flag, ...inherited],
  });
  const isNew = (path: string) => !isWithinAny(path, earlier);
  const isMountable = (path: string) => !image.isPresent || ['file', 'folder'].includes(image.status(path)?.kind ?? '');
  const shut = [...closed].filter(isNew).sort();
  const opened = outermost([...open])
    .filter((path) => isWithinAny(path, closed) && isNew(path) && isMountable(path))
    .sort();
  const isNoLongerListed = (mount: Mount) =>
    earlier.has(mount.destination) && mount.options?.includes('exec') && !isWithinAny(mount.destination, open);
  // Outer before inner, so that it does not matter when a runtime looks at a source.
  step.spec.mounts = [
    ...shut.map(bind('noexec')),
    ...opened.map(bind('exec')),
    ...(step.spec.mounts ?? []).filter((mount) => !isNoLongerListed(mount)),
  ];
  if (shut.length) step.changed(FIELD, `allows no execution from ${shut.join(', ')}, but for what is listed`);
}

/** The program that holds many others, if a file is one or is a hard link to one. */
function manyInOne(path: string, image: Image): string | undefined {
  const { size } = image.status(path) ?? {};
  const isSame = (name: string) =>
    size !== undefined && image.status(cleanPath(`${folderOf(path)}/${name}`))?.size === size;
  return MANY_IN_ONE.find((name) => lastPartOf(path).startsWith(name) || isSame(name));
}

export function keepExecutable({ path: named }: EditOf<'keep-executable'>, step: Step): void {
  step.once(mountPrograms);
  if (named === 'none') return;
  const image = step.once(imageOf);
  const { listed, earlier } = step.once(layoutOf);
  const path = listed.get(named);
  const many = path && manyInOne(path, image);
  if (!path) step.warn(`${named} is in a volume or a writable folder, from which nothing runs`);
  else if (image.isPresent && !image.status(path)) step.warn(`the image has no ${named}`);
  else if (many) step.warn(`${named} is ${many}, so every program that ${many} holds can run`);
  else if (!image.isPresent && /^\/bin\/a?sh$/.test(path))
    step.warn(`if ${named} is busybox, as in Alpine, every program that busybox holds can run`);
  if (path && !earlier.size) step.changed(FIELD, `lets ${path} run`);
}
