// A read-only root, and what stays writable on it.

import { folderOf, isWithin } from '../../oci/paths.js';
import { quote, Refusal } from '../../oci/refusal.js';
import type { Process } from '../../oci/spec.js';
import { type EditOf, editsOfKind } from '../edit.js';
import type { Ownership, Step } from '../host.js';
import { Image, mountFirst } from './image.js';
import { freshCopy } from './scratch.js';

const FIELD = 'mounts';

const SCRATCH = { '/run': 0o755, '/tmp': 0o1777 };

function rootEdits({ edits }: Step) {
  const holder = editsOfKind(edits, 'read-only-root').find((edit) => !edit.yields)?.from;
  return { holder, writable: holder ? [] : editsOfKind(edits, 'keep-writable') };
}

/** The runtime remounts a root to make it read-only, which clears the flags that it had. */
function keepRootFlags(image: Image, step: Step): void {
  const flags = (image.isPresent && step.host.mountOptions?.(image.root)) || [];
  if (flags.includes('noexec')) {
    throw new Refusal(
      'the root filesystem is mounted noexec, which making it read-only would undo. Mount it read-only yourself',
    );
  }
}

function bindFromImage(path: string, image: Image, step: Step): void {
  mountFirst(step.spec, [image.bindOf(path)]);
}

/** Makes the folders down to `path` that the image lacks. */
function makeFolders(path: string, like: Ownership, image: Image, step: Step): void {
  if (path === '/' || image.status(path)) return;
  makeFolders(folderOf(path), like, image, step);
  step.host.makeFolder?.(image.onHost(path), like);
}

/** The nearest folder at or above `path` that the image has. */
function nearestFolder(path: string, image: Image): string {
  return path === '/' || image.status(path) ? path : nearestFolder(folderOf(path), image);
}

function ownerOnDisk(user: Process['user'], image: Image) {
  return {
    uid: image.mapped('uid', user?.uid ?? 0, 'hostID') ?? 0,
    gid: image.mapped('gid', user?.gid ?? 0, 'hostID') ?? 0,
  };
}

/** Whether the container's user could have made a missing `path` itself. */
function mayMake(path: string, image: Image, { spec }: Step): boolean {
  const { mode = 0, uid, gid } = image.status(nearestFolder(path, image)) ?? {};
  const user = ownerOnDisk(spec.process?.user, image);
  return !spec.process?.user?.uid || Boolean(mode & (user.uid === uid ? 0o200 : user.gid === gid ? 0o020 : 0o002));
}

function addScratch(name: string, usualMode: number, image: Image, step: Step): void {
  const { path } = image.resolve(name);
  const status = image.status(path);
  if (path === '/' || (status && status.kind !== 'folder') || image.isCovered(path)) return;
  if (!status && image.isPresent) {
    if (!mayMake(path, image, step)) return;
    // Left to the runtime, it would get another mode, which the next start would take for the image's.
    makeFolders(path, { mode: usualMode, ...ownerOnDisk(step.spec.process?.user, image) }, image, step);
  }
  // A tmpfs would hide the image's own path that is to be kept.
  const kept = rootEdits(step).writable.find((edit) =>
    image.resolve(edit.path).trail.some((place) => isWithin(place, path)),
  );
  const { uid, gid } = step.spec.process?.user ?? {};
  const fresh = kept ? undefined : freshCopy(path, image, status ? {} : { mode: usualMode, uid, gid }, step);
  if (fresh) {
    mountFirst(step.spec, fresh);
    step.changed(FIELD, `puts a fresh, writable copy of the image's ${name} in its place`);
    return;
  }
  bindFromImage(path, image, step);
  step.changed(FIELD, `keeps the image's own ${name} writable${kept ? `, for ${kept.from}` : ''}`);
  if (!kept) step.warn(`the image's ${name} cannot be copied here, so what is written there stays for the next start`);
}

/** Whether nothing in the image could be written to without any entitlement. */
function wasReadOnly(image: Image, { original, host }: Step): boolean {
  return Boolean(original.root?.readonly || (image.isPresent && host.mountOptions?.(image.root)?.includes('ro')));
}

export function readOnlyRoot(_: unknown, step: Step): void {
  const image = new Image(step);
  if (!step.spec.root?.readonly) {
    keepRootFlags(image, step);
    step.spec.root = { ...step.spec.root, readonly: true };
    step.changed('root.readonly', 'makes the root filesystem read-only');
  }
  if (wasReadOnly(image, step)) return;
  for (const [name, mode] of Object.entries(SCRATCH)) addScratch(name, mode, image, step);
}

/** A missing folder goes to the container's user if that user could have made it, and else to root. */
function ownerOfNew(path: string, image: Image, step: Step): Ownership {
  const parent = nearestFolder(path, image);
  if (image.status(parent)?.kind !== 'folder')
    throw new Refusal(`${quote(parent)} is not a folder in the image. Name another path`);
  return { mode: 0o755, ...ownerOnDisk(mayMake(path, image, step) ? step.spec.process?.user : {}, image) };
}

export function keepWritable({ path: named }: EditOf<'keep-writable'>, step: Step): void {
  const { holder, writable } = rootEdits(step);
  if (holder) throw new Refusal(`${holder} keeps the whole root read-only. Keep one of them`);
  if (!step.host.files) throw new Refusal("the host's facts give no way to look into the image. Add files to them");
  const image = new Image(step);
  const { path, trail } = image.resolve(named);
  if (path === '/') throw new Refusal('that is the whole root. Name a folder in it, or take this entitlement out');
  // Our own mounts of /tmp and /run show the image, and so hide nothing.
  const given = new Image({ spec: step.original, host: step.host });
  if (given.isCovered(path)) return;
  if (wasReadOnly(image, step)) {
    step.warn(`the spec's own root is read-only, so ${named} stays so. Mount a volume there`);
    return;
  }
  // The container can change a link in a writable place, and must not aim its next start's mount that way.
  const others = writable.filter((edit) => edit.path !== named).map((edit) => image.resolve(edit.path).path);
  const isOpen = (place: string) =>
    image.isCovered(place) || others.some((other) => place !== other && isWithin(place, other));
  const isMounted = trail.some(isOpen);
  const isMissing = image.isPresent && !image.status(path);
  // A link that the container made may lead anywhere, so a folder is made only where the path is writable anyway.
  if (isMissing && (!isMounted || isOpen(path))) {
    if (!step.host.makeFolder) throw new Refusal(`the image has no ${quote(path)}. Name a folder that it has`);
    makeFolders(path, ownerOfNew(path, image, step), image, step);
  }
  if (isMounted) return;
  bindFromImage(path, image, step);
  step.changed(FIELD, `keeps ${path} writable`);
}
