// This machine, as the pure core sees it.
import type { Host } from '../core/edits/host.js';
import { lazy } from '../core/oci/lazy.js';
import type { Device } from '../core/oci/spec.js';
import { devicePaths } from './cdi.js';
import { cpusAbove, swapAccounting, whyNoCgroups } from './cgroups.js';
import { isMountedImage } from './image-mounts.js';
import { deviceNumbers } from './interface.js';
import { namesIn, ownStatusAt, realPath, startingAt, statusAt } from './lookup.js';
import { machine } from './machine.js';
import { hostMounts, MountTable } from './mount-table.js';
import { processFacts } from './process-facts.js';
import { engineSocketIn, knownEngineSockets } from './sockets.js';

const NAMESPACE_FILES: Record<string, string> = { network: 'net', mount: 'mnt' };
const NOT_DEVICES = ['pts', 'shm', 'fd', 'mqueue', 'hugepages', 'console', '.lxc', '.udev'];

function identityOf(path: string): string | undefined {
  const status = statusAt(path);
  return status && `${status.dev}:${status.ino}`;
}

/** Both count as the host's: the runtime's own namespace, and that of the first process. */
function isHostNamespace(type: string, path: string): boolean {
  const identity = identityOf(path);
  // A spec from another machine can only be judged by its words.
  if (!identity) return /^\/proc\/(?:1|self)\/ns\/|\/docker\/netns\/default$/.test(path);
  return ['self', '1'].some((pid) => identityOf(`/proc/${pid}/ns/${NAMESPACE_FILES[type] ?? type}`) === identity);
}

function devicesIn(folder: string): Device[] {
  const names = namesIn(folder).filter((name) => !NOT_DEVICES.includes(name));
  return names.sort().flatMap((name): Device[] => {
    const path = `${folder}/${name}`;
    const stats = ownStatusAt(path);
    if (stats?.kind === 'folder') return devicesIn(path);
    if (stats?.kind !== 'block' && stats?.kind !== 'character') return [];
    const { rdev, mode, uid, gid } = stats;
    return [
      { path, type: stats.kind === 'block' ? 'b' : 'c', ...deviceNumbers(rdev), fileMode: mode & 0o777, uid, gid },
    ];
  });
}

/** Facts about this machine. A relative path in a spec starts at `bundle`. */
export function localHost(bundle = machine.cwd()): Host {
  const mounts = lazy(() => new MountTable(hostMounts()));
  const sockets = lazy(knownEngineSockets);
  const devices = lazy(devicePaths);
  return {
    ...processFacts(),
    architecture: machine.architecture,
    isHostNamespace: (type, path) => isHostNamespace(type, startingAt(bundle, path)),
    locate(source) {
      const path = realPath(startingAt(bundle, source));
      return [path, ...mounts().aliasesOf(path)];
    },
    engineSocketIn: (folder) => engineSocketIn(folder, sockets()),
    devices: () => devicesIn('/dev'),
    cpusAbove,
    whyNoCgroups,
    files: { status: ownStatusAt, names: namesIn, target: machine.readlink },
    mountOptions: (path) => mounts().holderOf(path)?.flags ?? [],
    isInImage(path) {
      const holder = mounts().holderOf(path);
      return holder !== undefined && isMountedImage(holder);
    },
    isPartOfDevice: (path) => devices().includes(path),
    swap: lazy(swapAccounting),
  };
}
