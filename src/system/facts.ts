// This machine, as the pure core sees it.
import { lstatSync, readdirSync, statSync } from 'node:fs';
import type { Host } from '../edits/host.js';
import { CAPABILITIES } from '../edits/process/capability-names.js';
import type { Device } from '../oci/spec.js';
import { swapAccounting } from './cgroups.js';
import { aliasesOf, hostMounts, realPath } from './mount-table.js';
import { isRootless, kernelText, lazy, rootUid } from './proc.js';
import { engineSocketIn, knownEngineSockets } from './sockets.js';

const NAMESPACE_FILES: Record<string, string> = { network: 'net', mount: 'mnt' };
const NOT_DEVICES = ['pts', 'shm', 'fd', 'mqueue', 'hugepages', 'console', '.lxc', '.udev'];

function boundingSet(): string[] {
  const mask = BigInt(`0x${/^CapBnd:\s*(\w+)/m.exec(kernelText('/proc/self/status'))?.[1] ?? 0}`);
  return CAPABILITIES.filter((_, number) => (mask >> BigInt(number)) & 1n);
}

function identityOf(path: string): string | undefined {
  try {
    const { dev, ino } = statSync(path);
    return `${dev}:${ino}`;
  } catch {
    return undefined;
  }
}

/** Both count as the host's: the runtime's own namespace, and that of the first process. */
function isHostNamespace(type: string, path: string): boolean {
  const identity = identityOf(path);
  // A spec from another machine can only be judged by its words.
  if (!identity) return /^\/proc\/(?:1|self)\/ns\/|\/docker\/netns\/default$/.test(path);
  return ['self', '1'].some((pid) => identityOf(`/proc/${pid}/ns/${NAMESPACE_FILES[type] ?? type}`) === identity);
}

function devicesIn(folder: string): Device[] {
  const names = readdirSync(folder).filter((name) => !NOT_DEVICES.includes(name));
  return names.sort().flatMap((name): Device[] => {
    const path = `${folder}/${name}`;
    const stats = lstatSync(path, { throwIfNoEntry: false });
    if (stats?.isDirectory()) return devicesIn(path);
    if (!stats?.isBlockDevice() && !stats?.isCharacterDevice()) return [];
    const { rdev, mode, uid, gid } = stats;
    const [major, minor] = [(rdev >>> 8) & 0xfff, (rdev & 0xff) | ((rdev >>> 12) & 0xfff00)];
    return [{ path, type: stats.isBlockDevice() ? 'b' : 'c', major, minor, fileMode: mode & 0o777, uid, gid }];
  });
}

/** Facts about this machine. A relative path in a spec starts at `bundle`. */
export function localHost(bundle = process.cwd()): Host {
  const mounts = lazy(hostMounts);
  const sockets = lazy(knownEngineSockets);
  // Joined as text: "link/.." is where the kernel says it is, which tidying the path would change.
  const absolute = (path: string) => (path.startsWith('/') ? path : `${bundle}/${path}`);
  return {
    architecture: process.arch,
    capabilities: lazy(boundingSet),
    isHostNamespace: (type, path) => isHostNamespace(type, absolute(path)),
    locate(source) {
      const path = realPath(absolute(source));
      return [path, ...aliasesOf(path, mounts())];
    },
    engineSocketIn: (folder) => engineSocketIn(folder, sockets()),
    devices: () => devicesIn('/dev'),
    isRootless,
    rootUid,
    openFilesLimit: () =>
      BigInt(/^Max open files +\d+ +(\d+)/m.exec(kernelText('/proc/self/limits'))?.[1] ?? 1n << 31n),
    swap: lazy(swapAccounting),
  };
}
