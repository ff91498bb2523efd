// Failures on a path.
import { widens } from '../../edits/edit.js';
import { isEngineSocketName } from '../../edits/mounts/engine-sockets.js';
import { isBind, isReadOnly } from '../../edits/mounts/kinds.js';
import { isStandardDevice } from '../../edits/resources/devices.js';
import { folderOf, isWithin, lastPartOf } from '../../oci/paths.js';
import type { Spec } from '../../oci/spec.js';
import { peerOf, type TracedCall } from '../../watch/strace.js';
import { isBroad, writing } from '../suggest/fewest.js';
import { lackOf } from './powers.js';
import { type Identity, pathsOf } from './processes.js';
import type { Blame, Scene } from './scene.js';

const MAKES = /^(?:mkdir|mknod|symlink|link|bind|creat|rename)/;
const REMOVES = /^(?:unlink|rmdir)/;

/** Whether the attempt would have passed the file's modes, which the kernel looks at only after the mount. */
function wouldBePermitted(place: string, who: Identity, scene: Scene): boolean {
  const file = scene.fileAt(place);
  if (!file || scene.has(scene.original, 'CAP_DAC_OVERRIDE', who.uid)) return Boolean(file);
  const groups = [who.gid, ...(scene.original.process?.user?.additionalGids ?? [])];
  return Boolean(file.mode & (file.uid === who.uid ? 0o200 : groups.includes(file.gid ?? -1) ? 0o020 : 0o002));
}

function readOnly(call: TracedCall, given: string, who: Identity, scene: Scene): Blame | undefined {
  const path = `${scene.resolve(folderOf(given))}/${lastPartOf(given)}`.replace('//', '/');
  const isThere = Boolean(scene.fileAt(path));
  const makes = MAKES.test(call.name) || (!isThere && /O_CREAT/.test(call.args));
  const removes = REMOVES.test(call.name);
  const tried = `${makes ? 'create' : removes ? 'remove' : 'write to'} ${given}`;
  const isListed = (spec: Spec) => spec.linux?.readonlyPaths?.some((top) => isWithin(path, top));
  const mount = scene.mountAt(scene.original, path);
  if (isListed(scene.original) || (mount ? isReadOnly(mount) : scene.original.root?.readonly)) return undefined;
  if (isListed(scene.enforced))
    return scene.blame(
      tried,
      (edit) => edit.kind === 'read-only-paths' && edit.paths.some((top) => isWithin(path, top)),
    );
  if (mount && !isBind(mount)) {
    return scene.blame(
      tried,
      ({ kind }) => kind === 'read-only-sys' || (kind === 'read-only-cgroups' && isWithin(path, '/sys/fs/cgroup')),
    );
  }
  const isOwners = /chmod|chown|^utime|xattr/.test(call.name) && scene.fileAt(path)?.uid === who.uid;
  if (
    !(makes || isThere) ||
    !(isOwners || wouldBePermitted(makes || removes ? folderOf(path) : scene.resolve(path), who, scene))
  )
    return undefined;
  if (mount)
    return scene.blame(
      tried,
      ({ kind }) => kind === (/^\/etc\/(?:hosts|resolv\.conf)$/.test(path) ? 'egress' : 'read-only-volumes'),
    );

  const isFolder = call.name.startsWith('mkdir') || scene.fileAt(path)?.kind === 'folder';
  const isNamed = !removes && (makes ? isFolder && isBroad(folderOf(path)) : isFolder || isBroad(folderOf(path)));
  const place = isNamed ? path : folderOf(path);
  return scene.blame(
    tried,
    ({ kind }) => kind === 'read-only-root',
    () => (place === '/' ? undefined : writing([place])[0]),
  );
}

function notRunnable(path: string, scene: Scene): Blame | undefined {
  const isNoExec = (spec: Spec) => scene.mountAt(spec, scene.resolve(path))?.options?.includes('noexec');
  return isNoExec(scene.enforced) && !isNoExec(scene.original)
    ? scene.blame(`run ${path}`, ({ kind }) => kind === 'no-exec-mounts')
    : undefined;
}

function takenAway(path: string, errno: string, scene: Scene): Blame | undefined {
  const devices = scene.original.linux?.devices ?? [];
  const isDevice = devices.some((device) => device.path === path && !isStandardDevice(device));
  const kinds = errno === 'ENOENT' ? /^standard-devices$/ : /-devices$/;
  if (isDevice) return scene.blame(`open ${path}`, (edit) => !widens(edit) && kinds.test(edit.kind));
  const isSocket = isEngineSocketName(path) && scene.mountAt(scene.original, scene.resolve(path))?.type === 'bind';
  return isSocket
    ? scene.blame(
        `reach ${path}`,
        (edit) => edit.kind === 'engine-api' && edit.part === 'none',
        () => 'engine.api=PART',
      )
    : undefined;
}

export function blameFiles(call: TracedCall, who: Identity, scene: Scene): Blame | undefined {
  const { name, errno = '', args } = call;
  const paths = /xattr|^execve/.test(name) ? pathsOf(call, who.folder).slice(0, 1) : pathsOf(call, who.folder);
  const path = paths.at(-1);
  if (!path) return undefined;
  if (errno === 'EROFS') return readOnly(call, path, who, scene);
  const runs = name.startsWith('execve')
    ? errno === 'EACCES'
    : name.startsWith('mmap') && errno === 'EPERM' && args.includes('PROT_EXEC');
  const noExec = runs ? notRunnable(path, scene) : undefined;
  if (noExec || errno !== 'EACCES')
    return noExec ?? (/^(?:open|connect)/.test(name) ? takenAway(path, errno, scene) : undefined);
  // Root may not run a file with no execute bit, and /proc has rules of its own.
  if (runs || isWithin(path, '/proc') || isWithin(path, '/sys') || peerOf(call)) return undefined;
  return lackOf('DAC_OVERRIDE', `use ${path} against its mode`, who, scene);
}
