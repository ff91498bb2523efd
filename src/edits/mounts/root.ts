// A read-only root, and what stays writable on it.

import { folderOf, isWithin } from '../../oci/paths.js';
import { quote, Refusal } from '../../oci/refusal.js';
import type { Process } from '../../oci/spec.js';
import { type EditOf, editsOfKind } from '../edit.js';
import type { Ownership, Step } from '../host.js';
import { noNewPrivileges } from '../process/identity.js';
import { denySyscalls } from '../seccomp/rules.js';
import { Image, mountFirst } from './image.js';
import { copied, freshCopy } from './scratch.js';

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
  if (flags.includes('nosuid')) noNewPrivileges(undefined, step);
}

/** Through a writable mount of the root's own filesystem, a file handle would open any of its files for writing. */
function bindFromImage(path: string, image: Image, step: Step): void {
  mountFirst(step.spec, [image.bindOf(path)]);
  denySyscalls({ kind: 'deny-syscalls', names: ['open_by_handle_at'] }, step);
}

/** Makes the folders down to `path` that the image lacks. */
function makeFolders(path: string, like: Ownership, image: Image, step: Step): void {
  if (path === '/' || image.status(path)) return;
  makeFolders(folderOf(path), like, image, step);
  step.host.makeFolder?.(image.onHost(path), like);
}

function addScratch(name: string, usualMode: number, image: Image, step: Step): void {
  const { spec } = step;
  const { path } = image.resolve(name);
  const status = image.status(path);
  if (path === '/' || (status && status.kind !== 'folder') || image.isCovered(path)) return;
  const isOpen = !step.original.root?.readonly;
  // A tmpfs would hide the image's own path that is to be kept.
  const kept = rootEdits(step).writable.find((edit) =>
    image.resolve(edit.path).trail.some((place) => isWithin(place, path)),
  );
  const uid = spec.process?.user?.uid;
  const own = { ...(!status && { mode: usualMode }), ...(name === '/run' && uid && { uid }) };
  if (!status && image.isPresent && isOpen) {
    // Left to the runtime, it would get another mode, which the next start would take for the image's.
    const [hostUid = 0, hostGid = 0] = (['uid', 'gid'] as const).map((kind) => image.mapped(kind, 0, 'hostID'));
    makeFolders(path, { mode: usualMode, uid: hostUid, gid: hostGid }, image, step);
  }

  const fresh = kept && isOpen ? undefined : freshCopy(path, image, own, step);
  if (fresh || !isOpen) {
    mountFirst(spec, fresh ?? copied(path, image, own));
    step.changed(FIELD, `puts a fresh, writable copy of the image's ${name} in its place`);
    return;
  }
  bindFromImage(path, image, step);
  step.changed(FIELD, `keeps the image's own ${name} writable${kept ? `, for ${kept.from}` : ''}`);
  if (!kept) step.warn(`the image's ${name} cannot be copied here, so what is written there stays for the next start`);
}

export function readOnlyRoot(_: unknown, step: Step): void {
  const image = new Image(step);
  if (!step.spec.root?.readonly) {
    keepRootFlags(image, step);
    step.spec.root = { ...step.spec.root, readonly: true };
    step.changed('root.readonly', 'makes the root filesystem read-only');
  }
  for (const [name, mode] of Object.entries(SCRATCH)) addScratch(name, mode, image, step);
}

/** A missing folder goes to the container's user if that user could have made it, and else to root. */
function ownerOfNew(path: string, image: Image, { spec }: Step): Ownership {
  let parent = folderOf(path);
  while (parent !== '/' && !image.status(parent)) parent = folderOf(parent);
  const { kind, mode = 0, uid, gid } = image.status(parent) ?? {};
  if (kind !== 'folder') throw new Refusal(`${quote(parent)} is not a folder in the image. Name another path`);
  const onDisk = (user: Process['user']) => ({
    uid: image.mapped('uid', user?.uid ?? 0, 'hostID') ?? 0,
    gid: image.mapped('gid', user?.gid ?? 0, 'hostID') ?? 0,
  });
  const user = onDisk(spec.process?.user);
  const mayMake = mode & (user.uid === uid ? 0o200 : user.gid === gid ? 0o020 : 0o002);
  return { mode: 0o755, ...(mayMake ? user : onDisk({})) };
}

export function keepWritable({ path: given }: EditOf<'keep-writable'>, step: Step): void {
  const { holder, writable } = rootEdits(step);
  if (holder) throw new Refusal(`${holder} keeps the whole root read-only. Keep one of them`);
  if (!step.host.files) throw new Refusal("the host's facts give no way to look into the image. Add files to them");
  const image = new Image(step);
  const { path, trail } = image.resolve(given);
  if (path === '/') throw new Refusal('that is the whole root. Name a folder in it, or take this entitlement out');
  if (image.isCovered(path)) return;
  if (step.original.root?.readonly) {
    step.warn(`the spec's own root is read-only, so ${given} stays so. Mount a volume there`);
    return;
  }
  // The container can change a link in a writable place, and must not aim its next start's mount that way.
  const others = writable.filter((edit) => edit.path !== given).map((edit) => image.resolve(edit.path).path);
  const isOpen = (place: string) =>
    image.isCovered(place) || others.some((other) => place !== other && isWithin(place, other));
  if (trail.some(isOpen)) return;

  if (image.isPresent && !image.status(path)) {
    if (!step.host.makeFolder) throw new Refusal(`the image has no ${quote(path)}. Name a folder that it has`);
    makeFolders(path, ownerOfNew(path, image, step), image, step);
  }
  bindFromImage(path, image, step);
  step.changed(FIELD, `keeps ${path} writable`);
}
