// Uses of paths.
import { isEngineSocketName } from '../../core/edits/mounts/engine-sockets.js';
import { isBind, isReadOnly, VIRTUAL } from '../../core/edits/mounts/kinds.js';
import { isStandardDevice } from '../../core/edits/resources/devices.js';
import { commonFolder, folderOf, isWithin } from '../../core/oci/paths.js';
import type { Spec } from '../../core/oci/spec.js';
import { isBroad, scratchOf } from '../../evidence/places.js';
import type { FileAccess, Use } from '../../evidence/use.js';
import type { WatchedContainer } from '../container.js';
import { effectOf, mayCreate } from '../effects.js';
import type { Call } from '../events.js';
import type { Seen } from '../files/container-files.js';
import type { ExaminedCall } from '../files/examine.js';

const PROT_EXEC = 4n;

/** Whether the attempt would have passed the file's modes, which the kernel looks at only after the mount. */
function wouldBePermitted(file: Seen, { uid, gid }: Call, container: WatchedContainer): boolean {
  if (!file || container.has(container.original, 'CAP_DAC_OVERRIDE', uid)) return file !== null;
  const groups = [gid, ...(container.original.process?.user?.additionalGids ?? [])];
  return Boolean(file.mode & (file.uid === uid ? 0o200 : groups.includes(file.gid) ? 0o020 : 0o002));
}

function deviceUse(path: string, isWrite: boolean, { original }: WatchedContainer): Use | undefined {
  const isAdded = original.linux?.devices?.some((device) => device.path === path && !isStandardDevice(device));
  return isAdded ? { kind: 'device', subject: path, isWrite } : undefined;
}

/** Whether a write that was denied would have worked on a writable mount. What could not be seen counts as if it would. */
function wouldHaveWorked(call: ExaminedCall, verb: FileAccess['verb'], container: WatchedContainer): boolean {
  const { file, folder, uid } = call;
  if (verb !== 'create' && file === null) return false;
  const isOwners = effectOf(call)?.startsWith('change') && file?.uid === uid;
  return isOwners || wouldBePermitted(verb === 'write' ? file : folder, call, container);
}

/** The narrowest place in the image that a list can name for a write. */
function imageWrite(call: ExaminedCall, path: string, access: FileAccess, container: WatchedContainer): Use {
  const [effect, folder] = [effectOf(call), folderOf(path)];
  const use = { kind: 'write', subject: folder, access } as const;
  if (call.isAnyInFolder) return { ...use, subject: path };
  if (access.verb === 'remove') return use;
  if (access.verb === 'create') {
    // The wrapper would make the folder for the container's first user, and no other could then write to it.
    const isOwnFolder = effect === 'make-folder' && call.uid === (container.original.process?.user?.uid ?? 0);
    return isOwnFolder && isBroad(folder) ? { ...use, subject: path } : use;
  }
  // Without the probe, a file that was opened with O_CREAT may or may not be the image's.
  if (effect === 'open' && !call.errno && mayCreate(call))
    return isBroad(folder) && !call.opened?.isCreated ? { ...use, file: path } : use;
  const kind = effect === 'open' ? 'file' : (call.placeKind ?? call.file?.kind);
  // A list that names a link opens the place that it leads to, and not the link.
  return kind === 'folder' || (kind && kind !== 'link' && isBroad(folder)) ? { ...use, subject: path } : use;
}

function useAt(call: ExaminedCall, path: string, access: FileAccess, container: WatchedContainer): Use | undefined {
  const { original } = container;
  const isDenied = call.errno !== undefined;
  const mount = container.mountAt(original, path);
  const wasReadOnly = mount ? isReadOnly(mount) : original.root?.readonly;
  if (isDenied && (wasReadOnly || original.linux?.readonlyPaths?.some((top) => isWithin(path, top)))) return undefined;
  if (mount && !isBind(mount) && VIRTUAL.includes(mount.type ?? '')) {
    const isKernels = /^\/(?:sys\/|proc\/(?!\d|self|thread-self))/.test(path);
    return isKernels ? { kind: 'system-file', subject: path, access } : deviceUse(path, true, container);
  }
  // A read-only mount does not keep a process from writing to a FIFO or a device.
  if (call.opened?.isSpecial && !call.isAnyInFolder) return deviceUse(path, true, container);
  if (isDenied && !wouldHaveWorked(call, access.verb, container)) return undefined;
  if (mount && /^\/etc\/(?:hosts|resolv\.conf)$/.test(path)) return { kind: 'system-file', subject: path, access };
  if (mount)
    return isWithin(path, '/dev') || path === '/etc/hostname'
      ? undefined
      : { kind: 'volume', subject: container.topOf(mount), access };
  const removesScratch = access.verb === 'remove' && !call.isAnyInFolder && scratchOf(path) === path;
  return scratchOf(path) && !isDenied && !removesScratch ? undefined : imageWrite(call, path, access, container);
}

function verbOf(call: ExaminedCall): FileAccess['verb'] {
  const effect = effectOf(call) ?? '';
  if (effect === 'open') return call.errno && mayCreate(call) && !call.file ? 'create' : 'write';
  return effect === 'remove' ? effect : effect.startsWith('change') ? 'write' : 'create';
}

/** A rename or a hard link that works only while its two ends are on one mount. */
function moveUse(call: ExaminedCall, place: string, source: string, container: WatchedContainer): Use | undefined {
  const { original } = container;
  // On EXDEV, mv copies and removes, which the writes to both folders cover.
  if (call.program === 'mv' || [place, source].some((path) => container.mountAt(original, path))) return undefined;
  const [from = '', to = ''] = [source, place].map((path) => (call.isAnyInFolder ? path : folderOf(path)));
  const subject = commonFolder(from, to);
  const access = { verb: effectOf(call) === 'link' ? 'link' : 'rename', path: place, from: source } as const;
  if (call.isAtScratchMount) return { kind: 'write', subject: scratchOf(place) ?? subject, access };
  return from === to || scratchOf(subject) ? undefined : { kind: 'write', subject, access };
}

/** Whether it failed because a mount of ours lies between its two ends, or at the place that it would remove. */
function isAtOurMount({ errno, place = '', sourcePlace }: ExaminedCall, container: WatchedContainer): boolean {
  const mountOf = (path: string) => container.mountAt(container.enforced, path);
  if (errno === 'EXDEV')
    return sourcePlace !== undefined && mountOf(folderOf(sourcePlace)) !== mountOf(folderOf(place));
  const path = sourcePlace ?? place;
  const mount = mountOf(path);
  return mount !== undefined && container.topOf(mount) === path && !container.mountAt(container.original, path);
}

/** The writes of a call that worked, or that only a mount of ours stopped. */
export function writeUses(call: ExaminedCall, container: WatchedContainer): (Use | undefined)[] {
  const { place, sourcePlace, errno, path = '' } = call;
  const effect = effectOf(call);
  if (!effect || place === undefined) return [];
  if (errno && errno !== 'EROFS' && !isAtOurMount(call, container)) return [];
  const access = { verb: verbOf(call), path };
  if (sourcePlace === undefined) {
    const top = call.isAtScratchMount && !container.mountAt(container.original, place) && scratchOf(place);
    return [top ? { kind: 'write', subject: top, access } : useAt(call, place, access, container)];
  }
  const leaves = effect === 'rename' ? { ...call, file: undefined, folder: undefined } : undefined;
  return [
    leaves && useAt(leaves, sourcePlace, { verb: 'remove', path: sourcePlace }, container),
    useAt(call, place, access, container),
    moveUse(call, place, sourcePlace, container),
  ];
}

/** A program or a library that a mount of ours kept from running. */
export function notRunnable(call: ExaminedCall, container: WatchedContainer): Use | undefined {
  const { name, errno, args, path, place = '/', interpreter = place, file } = call;
  const maps = (name === 'mmap' ? errno === 'EPERM' : name.endsWith('mprotect')) && (args[2] ?? 0n) & PROT_EXEC;
  const runs = name.startsWith('execve') ? errno === 'EACCES' : maps;
  const isNoExec = (spec: Spec, at: string) => container.mountAt(spec, at)?.options?.includes('noexec');
  const subject = [place, interpreter].find(
    (at) => isNoExec(container.enforced, at) && !isNoExec(container.original, at),
  );
  if (!runs || !path || !subject) return undefined;
  const kind = maps ? 'library' : 'program';
  const mount = container.mountAt(container.enforced, subject);
  const isOfList = mount && isReadOnly(mount) && !container.mountAt(container.original, subject);
  if (!isOfList) return { kind, subject, isWritable: true };
  // A file that nobody may run fails in the same way without the list.
  if (!maps && file && (file.kind !== 'file' || !(file.mode & 0o111))) return undefined;
  return { kind, subject, isWritable: false, ...(kind === 'library' && { isAmongPrograms: true }) };
}

/** A device or the engine's socket, which the spec gave and the container could not open. */
export function takenAway(call: ExaminedCall, container: WatchedContainer): Use | undefined {
  const { name, errno, path = '', place = path } = call;
  if (name.startsWith('open') && (errno === 'ENOENT' || errno === 'EPERM'))
    return deviceUse(path, errno === 'EPERM' && Boolean(effectOf(call)), container);
  const mount = name === 'connect' && isEngineSocketName(path) && container.mountAt(container.original, place);
  return mount && isBind(mount) ? { kind: 'api', subject: 'none', socket: path, by: ['engine.api=none'] } : undefined;
}

/** Whether EACCES came from a file's mode. Root may not run a file with no execute bit, and /proc has rules of its own. */
export function isAgainstMode({ name, errno, path }: Call): boolean {
  return (
    errno === 'EACCES' && path !== undefined && !/^execve|access/.test(name) && !/^\/(?:proc|sys)(?:\/|$)/.test(path)
  );
}
