// Uses of paths.
import { isEngineSocketName } from '../../core/edits/mounts/engine-sockets.js';
import { isBind, isReadOnly, VIRTUAL } from '../../core/edits/mounts/kinds.js';
import { isStandardDevice } from '../../core/edits/resources/devices.js';
import { cleanPath, folderOf, isWithin, lastPartOf } from '../../core/oci/paths.js';
import type { Spec } from '../../core/oci/spec.js';
import { isBroad, isScratch } from '../../evidence/places.js';
import type { Use } from '../../evidence/use.js';
import { WATCHED_CALLS } from '../calls.js';
import type { WatchedContainer } from '../container.js';
import type { Call } from '../events.js';

const [O_WRITES, O_CREAT, PROT_EXEC] = [0o1103n, 0o100n, 4n];

const flagsOf = ({ name, args }: Call) => args[(WATCHED_CALLS.get(name)?.path ?? 0) + 1] ?? 0n;

/** What a call does to its path. Nothing for one that only reads or asks, as access(2) does. */
function effectOf(call: Call) {
  const { effect } = WATCHED_CALLS.get(call.name) ?? {};
  return effect === 'open' && !(flagsOf(call) & O_WRITES) ? undefined : effect;
}

/** Whether the attempt would have passed the file's modes, which the kernel looks at only after the mount. */
function wouldBePermitted(place: string, { uid, gid }: Call, container: WatchedContainer): boolean {
  const file = container.fileAt(place);
  if (!file || container.has(container.original, 'CAP_DAC_OVERRIDE', uid)) return Boolean(file);
  const groups = [gid, ...(container.original.process?.user?.additionalGids ?? [])];
  return Boolean(file.mode & (file.uid === uid ? 0o200 : groups.includes(file.gid) ? 0o020 : 0o002));
}

function deviceUse(path: string, isWrite: boolean, { original }: WatchedContainer): Use | undefined {
  const isAdded = original.linux?.devices?.some((device) => device.path === path && !isStandardDevice(device));
  return isAdded ? { kind: 'device', subject: path, isWrite } : undefined;
}

/** A write that worked, or that only a read-only mount of ours stopped. */
export function writeUse(call: Call, container: WatchedContainer): Use | undefined {
  const [effect, given] = [effectOf(call), call.path];
  if (!effect || !given) return undefined;
  const follows = effect === 'open' || (effect === 'change' && !/^(?:l|fchownat)/.test(call.name));
  const path = follows
    ? container.resolve(given)
    : cleanPath(`${container.resolve(folderOf(given))}/${lastPartOf(given)}`);
  const file = container.fileAt(path);
  const isDenied = call.errno !== undefined;
  // After the fact, a file that was opened with O_CREAT may or may not be the image's.
  const makes =
    effect.startsWith('make') || (effect === 'open' && Boolean(flagsOf(call) & O_CREAT) && !(isDenied && file));
  const verb = effect === 'remove' ? 'remove' : makes && (isDenied || effect !== 'open') ? 'create' : 'write';
  const access = { verb, path: given } as const;

  const { original } = container;
  const mount = container.mountAt(original, path);
  const wasReadOnly = mount ? isReadOnly(mount) : original.root?.readonly;
  if (isDenied && (wasReadOnly || original.linux?.readonlyPaths?.some((top) => isWithin(path, top)))) return undefined;
  if (mount && !isBind(mount) && VIRTUAL.includes(mount.type ?? '')) {
    const isKernels = /^\/(?:sys\/|proc\/(?!\d|self|thread-self))/.test(path);
    return isKernels ? { kind: 'system-file', subject: path, access } : deviceUse(path, true, container);
  }
  const isOwners = effect === 'change' && file?.uid === call.uid;
  const changed = makes || effect === 'remove' ? folderOf(path) : path;
  if (
    isDenied &&
    container.showsFiles &&
    !((makes || file) && (isOwners || wouldBePermitted(changed, call, container)))
  )
    return undefined;
  if (mount && /^\/etc\/(?:hosts|resolv\.conf)$/.test(path)) return { kind: 'system-file', subject: path, access };
  if (mount)
    return isWithin(path, '/dev') || path === '/etc/hostname'
      ? undefined
      : { kind: 'volume', subject: container.topOf(mount), access };
  if (isScratch(path) && !isDenied) return undefined;

  const isFolder = effect === 'make-folder' || file?.kind === 'folder';
  // The wrapper would make the folder for the container's first user, and no other could then write to it.
  const isOwnFolder = effect === 'make-folder' && call.uid === (original.process?.user?.uid ?? 0);
  const isNamed =
    call.isAnyInFolder ||
    (effect !== 'remove' && (makes ? isOwnFolder && isBroad(folderOf(path)) : isFolder || isBroad(folderOf(path))));
  // A write to a file of a broad folder needs only that file, if the image has it.
  const needsOnlyFile = !isNamed && effect === 'open' && isBroad(folderOf(path));
  return { kind: 'write', subject: isNamed ? path : folderOf(path), access, file: needsOnlyFile ? path : undefined };
}

/** A program or a library that a mount of ours kept from running. */
export function notRunnable({ name, errno, args, path }: Call, container: WatchedContainer): Use | undefined {
  const runs = name.startsWith('execve')
    ? errno === 'EACCES'
    : name === 'mmap' && errno === 'EPERM' && (args[2] ?? 0n) & PROT_EXEC;
  const isNoExec = (spec: Spec) => container.mountAt(spec, container.resolve(path ?? '/'))?.options?.includes('noexec');
  if (!runs || !path || !isNoExec(container.enforced) || isNoExec(container.original)) return undefined;
  return { kind: 'program', subject: path, isWritable: true };
}

/** A device or the engine's socket, which the spec gave and the container could not open. */
export function takenAway(call: Call, container: WatchedContainer): Use | undefined {
  const { name, errno, path = '' } = call;
  if (name.startsWith('open') && (errno === 'ENOENT' || errno === 'EPERM'))
    return deviceUse(path, errno === 'EPERM' && Boolean(effectOf(call)), container);
  const mount =
    name === 'connect' && isEngineSocketName(path) && container.mountAt(container.original, container.resolve(path));
  return mount && isBind(mount) ? { kind: 'api', subject: 'none', socket: path, by: ['engine.api=none'] } : undefined;
}

/** Whether EACCES came from a file's mode. Root may not run a file with no execute bit, and /proc has rules of its own. */
export function isAgainstMode({ name, errno, path }: Call): boolean {
  return (
    errno === 'EACCES' && path !== undefined && !/^execve|access/.test(name) && !/^\/(?:proc|sys)(?:\/|$)/.test(path)
  );
}
