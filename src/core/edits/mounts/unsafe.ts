import { isWithin } from '../../oci/paths.js';
import { quote, Refusal } from '../../oci/refusal.js';
import type { Mount } from '../../oci/spec.js';
import type { Host, Step } from '../host.js';
import { engineSocketOf } from './engine-sockets.js';
import { type HostFolder, hostFoldersFor } from './host-folders.js';
import { isReadOnly, isVolume, sourcesOf, writableSourcesOf } from './kinds.js';

const HARMLESS = ['/dev/null', '/dev/zero', '/dev/full', '/dev/random', '/dev/urandom'];

/** Public facts that containers often borrow. */
const HARMLESS_READ_ONLY = [
  ...['/etc/localtime', '/etc/timezone', '/usr/share/zoneinfo'],
  ...['/etc/hosts', '/etc/hostname', '/etc/machine-id', '/etc/os-release', '/usr/lib/os-release'],
  ...['/etc/resolv.conf', '/run/systemd/resolve/resolv.conf', '/run/systemd/resolve/stub-resolv.conf'],
  ...['/etc/ssl/certs', '/etc/pki/ca-trust', '/etc/pki/tls/certs', '/etc/ca-certificates'],
  ...['/usr/share/ca-certificates', '/usr/local/share/ca-certificates'],
];

/** Each folder also by its real place, as /root and /var/lib/docker are links on some hosts. */
export function guardedFolders({ original, host }: Pick<Step, 'original' | 'host'>): HostFolder[] {
  return hostFoldersFor(original).flatMap((folder) => {
    const [real] = host.locate(folder.path);
    return real === folder.path ? [folder] : [folder, { ...folder, path: real }];
  });
}

function opens(path: string, { path: folder, except }: HostFolder): boolean {
  return isWithin(path, folder) ? !except?.(path.slice(folder.length)) : isWithin(folder, path);
}

/** The guarded folder that a volume is in or above, unless it is one that everyone mounts harmlessly. */
export function exposedFolderOf(mount: Mount, guarded: readonly HostFolder[], host: Host): HostFolder | undefined {
  const harmless = isReadOnly(mount) ? [...HARMLESS, ...HARMLESS_READ_ONLY] : HARMLESS;
  const writable = writableSourcesOf(mount);
  for (const source of sourcesOf(mount)) {
    const atRisk = guarded.filter(({ isOpenToReaders }) => isOpenToReaders || writable.includes(source));
    for (const path of host.locate(source)) {
      if (harmless.some((folder) => isWithin(path, folder))) continue;
      const folder = path === '/' ? { path, isOpenToReaders: true } : atRisk.find((one) => opens(path, one));
      if (folder) return folder;
    }
  }
  return undefined;
}

export function refuseUnsafeMounts(_: unknown, step: Step): void {
  const problems = (step.spec.mounts ?? []).flatMap((mount) => {
    if (!isVolume(mount, step)) return [];
    const folder = exposedFolderOf(mount, step.once(guardedFolders), step.host);
    const socket = folder?.path === '/' ? undefined : engineSocketOf(mount, step.host);
    const exposed = socket ? `the engine's socket ${quote(socket.path)}` : folder && `the host's ${folder.path}`;
    const text = `${quote(mount.source ?? '')} at ${quote(mount.destination)} exposes ${exposed}`;
    return exposed ? [{ text, isForWriters: !socket && !folder?.isOpenToReaders }] : [];
  });
  if (!problems.length) return;
  const named = problems.slice(0, 10).map(({ text }) => text);
  const other = problems.every(({ isForWriters }) => isForWriters) ? 'make it read-only, ' : '';
  throw new Refusal(`${named.join('; ')}. Remove the mount, ${other}or mount a copy of what the container needs`);
}
