import { isWithin } from '../../oci/paths.js';
import { quote, Refusal } from '../../oci/refusal.js';
import type { Mount } from '../../oci/spec.js';
import type { Host, Step } from '../host.js';
import { engineSocketOf } from './engine-sockets.js';
import { isReadOnly, isVolume, sourcesOf } from './kinds.js';

const SYSTEM_FOLDERS = ['/boot', '/dev', '/etc', '/lib', '/proc', '/run/systemd', '/sys', '/usr'];

const HARMLESS = ['/dev/null', '/dev/zero', '/dev/full', '/dev/random', '/dev/urandom'];

/** Public facts that containers often borrow. */
const HARMLESS_READ_ONLY = [
  ...['/etc/localtime', '/etc/timezone', '/usr/share/zoneinfo'],
  ...['/etc/hosts', '/etc/hostname', '/etc/machine-id', '/etc/os-release', '/usr/lib/os-release'],
  ...['/etc/resolv.conf', '/run/systemd/resolve/resolv.conf', '/run/systemd/resolve/stub-resolv.conf'],
  ...['/etc/ssl/certs', '/etc/pki/ca-trust', '/etc/pki/tls/certs', '/etc/ca-certificates'],
  ...['/usr/share/ca-certificates', '/usr/local/share/ca-certificates'],
];

/** The system folder that a volume is in or above, unless it is one that everyone mounts harmlessly. */
export function systemFolderOf(mount: Mount, host: Host): string | undefined {
  const harmless = isReadOnly(mount) ? [...HARMLESS, ...HARMLESS_READ_ONLY] : HARMLESS;
  for (const path of sourcesOf(mount).flatMap((source) => host.locate(source))) {
    if (harmless.some((folder) => isWithin(path, folder))) continue;
    if (path === '/') return path;
    const folder = SYSTEM_FOLDERS.find((system) => isWithin(path, system) || isWithin(system, path));
    if (folder) return folder;
  }
  return undefined;
}

export function refuseUnsafeMounts(_: unknown, step: Step): void {
  const problems = (step.spec.mounts ?? []).flatMap((mount) => {
    if (!isVolume(mount, step)) return [];
    const folder = systemFolderOf(mount, step.host);
    const socket = folder ? undefined : engineSocketOf(mount, step.host);
    const exposed = folder ? `the host's ${folder}` : socket && `the engine's socket ${quote(socket.path)}`;
    return exposed ? [`${quote(mount.source ?? '')} at ${quote(mount.destination)} exposes ${exposed}`] : [];
  });
  if (!problems.length) return;
  throw new Refusal(
    `${problems.slice(0, 10).join('; ')}. Remove the mount, or mount a copy of what the container needs`,
  );
}
