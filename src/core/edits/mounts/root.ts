// A read-only root, and what stays writable on it.
import { cleanPath, folderOf, isWithin, isWithinAny } from '../../oci/paths.js';
import { quote, Refusal } from '../../oci/refusal.js';
import type { Mount, Process } from '../../oci/spec.js';
import type { EditOf } from '../edit.js';
import type { Ownership, Step } from '../host.js';
import { type Image, imageOf, mappedId } from './image.js';
import { freshCopy } from './scratch.js';
import { SCRATCH, writablePlaces } from './writable-places.js';

const FIELD = 'mounts';

const isOverRoot = ({ destination }: Mount) => cleanPath(destination) === '/';
const hasMountOverRoot = ({ original }: Step) => Boolean(original.mounts?.some(isOverRoot));

/** First in the list, so that no other mount can change where the source leads. */
function bindFromImage(path: string, step: Step): void {
  if (step.once(hasMountOverRoot)) {
    throw new Refusal(
      `the spec mounts something over the image's root, so ${quote(path)} cannot stay writable. Mount a volume there`,
    );
  }
  step.spec.mounts = (step.spec.mounts ?? []).toSpliced(0, 0, step.once(imageOf).bindOf(path));
  step.once(writablePlaces).mounted.add(path);
}

/** The nearest folder at or above `path` that the image has. */
function nearestFolder(path: string, image: Image): string {
  return path === '/' || image.status(path) ? path : nearestFolder(folderOf(path), image);
}

function ownerOnDisk(user: Process['user'], { spec }: Step) {
  return {
    uid: mappedId(spec, 'uid', user?.uid ?? 0, 'hostID') ?? 0,
    gid: mappedId(spec, 'gid', user?.gid ?? 0, 'hostID') ?? 0,
  };
}

/** Whether the container's user could have made a missing `path` itself. */
function mayMake(path: string, step: Step): boolean {
  const image = step.once(imageOf);
  const { kind, mode = 0, uid, gid } = image.status(nearestFolder(path, image)) ?? {};
  const own = step.spec.process?.user;
  const user = ownerOnDisk(own, step);
  const bit = user.uid === uid ? 0o200 : user.gid === gid ? 0o020 : 0o002;
  return kind === 'folder' && (!own?.uid || Boolean(mode & bit));
}

/** Makes /tmp or /run writable. Returns its path if that takes a bind of the image's own. */
function addScratch(name: string, usualMode: number, step: Step): string | undefined {
  const image = step.once(imageOf);
  const { placeOf, kept, covered, mounted } = step.once(writablePlaces);
  const { path = '/', isFixed } = placeOf(name);
  const status = image.status(path);
  if (path === '/' || !isFixed || (status && status.kind !== 'folder')) return undefined;
  if (isWithinAny(path, covered) || isWithinAny(path, mounted)) return undefined;
  if (!status && image.isPresent) {
    if (!mayMake(path, step)) return undefined;
    // Left to the runtime, it would get another mode, which the next start would take for the image's.
    image.makeFolders(path, { mode: usualMode, ...ownerOnDisk(step.spec.process?.user, step) });
  }
  mounted.add(path);
  // A tmpfs would hide the image's own path that is to be kept.
  const needed = kept.find((edit) => {
    const { links, path: end = '/' } = placeOf(edit.path);
    return [...links, end].some((place) => isWithin(place, path));
  });
  const { uid, gid } = step.spec.process?.user ?? {};
  const fresh = needed ? undefined : freshCopy(path, status ? {} : { mode: usualMode, uid, gid }, step);
  if (!fresh) {
    step.changed(FIELD, `keeps the image's own ${name} writable${needed ? `, for ${needed.from}` : ''}`);
    if (!needed)
      step.warn(`the image's ${name} cannot be copied to memory, so what is written there stays for the next start`);
    return path;
  }
  // Early in the list, or they would hide the volumes below them.
  const mounts = step.spec.mounts ?? [];
  step.spec.mounts = mounts.toSpliced(mounts.findLastIndex(isOverRoot) + 1, 0, ...fresh);
  step.changed(FIELD, `puts a fresh, writable copy of the image's ${name} in its place`);
  return undefined;
}

function addAllScratch(step: Step): void {
  const { placeOf } = step.once(writablePlaces);
  // One may be a link into the other, and then needs no mount of its own.
  const isInner = (name: string) =>
    Object.keys(SCRATCH).some((other) => placeOf(name).path?.startsWith(`${placeOf(other).path}/`));
  const outerFirst = Object.entries(SCRATCH).sort(([a], [b]) => Number(isInner(a)) - Number(isInner(b)));
  for (const path of outerFirst.flatMap(([name, mode]) => addScratch(name, mode, step) ?? []))
    bindFromImage(path, step);
}

/** Whether nothing in the image could be written to without any entitlement. */
const wasReadOnly = (step: Step) => Boolean(step.original.root?.readonly || step.once(imageOf).flags.includes('ro'));

export function readOnlyRoot(_: unknown, step: Step): void {
  if (step.spec.root?.readonly) return;
  // The runtime remounts a root to make it read-only, which clears the flags that it had.
  if (step.once(imageOf).flags.includes('noexec')) {
    throw new Refusal(
      'the root filesystem is mounted noexec, which making it read-only would undo. Mount it read-only yourself',
    );
  }
  step.spec.root = { ...step.spec.root, readonly: true };
  step.changed('root.readonly', 'makes the root filesystem read-only');
  if (!step.once(wasReadOnly)) addAllScratch(step);
}

/** A missing folder goes to the container's user if that user could have made it, and else to root. */
function ownerOfNew(path: string, step: Step): Ownership {
  const image = step.once(imageOf);
  const parent = nearestFolder(path, image);
  if (image.status(parent)?.kind !== 'folder')
    throw new Refusal(`${quote(parent)} is not a folder in the image. Name another path`);
  return { mode: 0o755, ...ownerOnDisk(mayMake(path, step) ? step.spec.process?.user : {}, step) };
}

export function keepWritable({ path: named }: EditOf<'keep-writable'>, step: Step): void {
  const { holder, placeOf, covered, keptPaths, mounted } = step.once(writablePlaces);
  if (holder) throw new Refusal(`${holder} keeps the whole root read-only. Keep one of them`);
  if (!step.host.files) throw new Refusal("the host's facts give no way to look into the image. Add files to them");
  const { path, isFixed } = placeOf(named);
  if (!path || path === '/') {
    // The container may have made that link, and must not be able to stop its own next start with it.
    if (!isFixed) return;
    throw new Refusal(
      path
        ? 'that is the whole root. Name a folder in it, or take this entitlement out'
        : `${quote(named)} is a loop of symbolic links in the image. Name another path`,
    );
  }
  if (isWithinAny(path, covered)) return;
  if (step.once(wasReadOnly)) {
    step.warn(`the spec's own root is read-only, so ${named} stays so. Mount a volume there`);
    return;
  }
  const image = step.once(imageOf);
  const isWritableAnyway = isWithinAny(path, mounted) || isWithinAny(folderOf(path), keptPaths);
  if (image.isPresent && !image.status(path) && (isFixed || isWritableAnyway)) {
    if (!step.host.makeFolder) throw new Refusal(`the image has no ${quote(path)}. Name a folder that it has`);
    image.makeFolders(path, ownerOfNew(path, step));
  }
  if (isWritableAnyway || !isFixed) return;
  bindFromImage(path, step);
  step.changed(FIELD, `keeps ${path} writable`);
}
