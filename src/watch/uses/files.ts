// Failures on a path.
import { widens } from '../../edits/edit.js';
import { isEngineSocketName } from '../../edits/mounts/engine-sockets.js';
import { isBind, isReadOnly } from '../../edits/mounts/kinds.js';
import { isStandardDevice } from '../../edits/resources/devices.js';
import { folderOf, isWithin, lastPartOf } from '../../oci/paths.js';
import type { Spec } from '../../oci/spec.js';
import { peerOf, type TracedCall } from '../../watch/strace.js';
import { isBroad, writing } from '../suggest/fewest.js';
import { lackOf } from './capabilities.js';
import type { Blame, WatchedContainer } from './container.js';
import { type Identity, pathsOf } from './processes.js';

const MAKES = /^(?:mkdir|mknod|symlink|link|bind|creat|rename)/;
const REMOVES = /^(?:unlink|rmdir)/;

/** Whether the attempt would have passed the file's modes, which the kernel looks at only after the mount. */
function wouldBePermitted(place: string, who: Identity, watched: WatchedContainer): boolean {
  const file = watched.fileAt(place);
  if (!file || watched.has(watched.original, 'CAP_DAC_OVERRIDE', who.uid)) return Boolean(file);
  const groups = [who.gid, ...(watched.original.process?.user?.additionalGids ?? [])];
  return Boolean(file.mode & (file.uid === who.uid ? 0o200 : groups.includes(file.gid ?? -1) ? 0o020 : 0o002));
}

function readOnly(call: TracedCall, given: string, who: Identity, watched: WatchedContainer): Blame | undefined {
  const path = `${watched.resolve(folderOf(given))}/${lastPartOf(given)}`.replace('//', '/');
  const isThere = Boolean(watched.fileAt(path));
  const makes = MAKES.test(call.name) || (!isThere && /O_CREAT/.test(call.args));
  const removes = REMOVES.test(call.name);
  const tried = `${makes ? 'create' : removes ? 'remove' : 'write to'} ${given}`;
  const isListed = (spec: Spec) => spec.linux?.readonlyPaths?.some((top) => isWithin(path, top));
  const mount = watched.mountAt(watched.original, path);
  if (isListed(watched.original) || (mount ? isReadOnly(mount) : watched.original.root?.readonly)) return undefined;
  if (isListed(watched.enforced))
    return watched.blame(
      tried,
      (edit) => edit.kind === 'read-only-paths' && edit.paths.some((top) => isWithin(path, top)),
    );
  if (mount && !isBind(mount)) {
    return watched.blame(
      tried,
      ({ kind }) => kind === 'read-only-sys' || (kind === 'read-only-cgroups' && isWithin(path, '/sys/fs/cgroup')),
    );
  }
  const isOwners = /chmod|chown|^utime|xattr/.test(call.name) && watched.fileAt(path)?.uid === who.uid;
  if (
    !(makes || isThere) ||
    !(isOwners || wouldBePermitted(makes || removes ? folderOf(path) : watched.resolve(path), who, watched))
  )
    return undefined;
  if (mount)
    return watched.blame(
      tried,
      ({ kind }) => kind === (/^\/etc\/(?:hosts|resolv\.conf)$/.test(path) ? 'egress' : 'read-only-volumes'),
    );

  const isFolder = call.name.startsWith('mkdir') || watched.fileAt(path)?.kind === 'folder';
  const isNamed = !removes && (makes ? isFolder && isBroad(folderOf(path)) : isFolder || isBroad(folderOf(path)));
  const place = isNamed ? path : folderOf(path);
  return watched.blame(
    tried,
    ({ kind }) => kind === 'read-only-root',
    () => (place === '/' ? undefined : writing([place])[0]),
  );
}

function notRunnable(path: string, watched: WatchedContainer): Blame | undefined {
  const isNoExec = (spec: Spec) => watched.mountAt(spec, watched.resolve(path))?.options?.includes('noexec');
  return isNoExec(watched.enforced) && !isNoExec(watched.original)
    ? watched.blame(`run ${path}`, ({ kind }) => kind === 'no-exec-mounts')
    : undefined;
}

function takenAway(path: string, errno: string, watched: WatchedContainer): Blame | undefined {
  const devices = watched.original.linux?.devices ?? [];
  const isDevice = devices.some((device) => device.path === path && !isStandardDevice(device));
  const kinds = errno === 'ENOENT' ? /^standard-devices$/ : /-devices$/;
  if (isDevice) return watched.blame(`open ${path}`, (edit) => !widens(edit) && kinds.test(edit.kind));
  const isSocket =
    isEngineSocketName(path) && watched.mountAt(watched.original, watched.resolve(path))?.type === 'bind';
  return isSocket
    ? watched.blame(
        `reach ${path}`,
        (edit) => edit.kind === 'engine-api' && edit.part === 'none',
        () => 'engine.api=PART',
      )
    : undefined;
}

export function blameFiles(call: TracedCall, who: Identity, watched: WatchedContainer): Blame | undefined {
  const { name, errno = '', args } = call;
  const paths = /xattr|^execve/.test(name) ? pathsOf(call, who.folder).slice(0, 1) : pathsOf(call, who.folder);
  const path = paths.at(-1);
  if (!path) return undefined;
  if (errno === 'EROFS') return readOnly(call, path, who, watched);
  const runs = name.startsWith('execve')
    ? errno === 'EACCES'
    : name.startsWith('mmap') && errno === 'EPERM' && args.includes('PROT_EXEC');
  const noExec = runs ? notRunnable(path, watched) : undefined;
  if (noExec || errno !== 'EACCES')
    return noExec ?? (/^(?:open|connect)/.test(name) ? takenAway(path, errno, watched) : undefined);
  // Root may not run a file with no execute bit, and /proc has rules of its own.
  if (runs || isWithin(path, '/proc') || isWithin(path, '/sys') || peerOf(call)) return undefined;
  return lackOf('DAC_OVERRIDE', `use ${path} against its mode`, who, watched);
}
