// What a host needs in order to filter a container's packets.
import { hasUnifiedHierarchy } from './cgroups.js';
import { exists } from './lookup.js';
import { isRootless } from './proc.js';

const FOLDERS = [
  '/usr/sbin',
  '/usr/bin',
  '/sbin',
  '/bin',
  '/usr/local/sbin',
  '/usr/local/bin',
  '/run/current-system/sw/bin',
];

/** Engines call us with little or no PATH. */
export const systemProgram = (name: string) => FOLDERS.map((folder) => `${folder}/${name}`).find(exists);

export function whyNoPacketFilter(): string | undefined {
  if (isRootless())
    return "a rootless runtime's packets cannot be filtered. Run the container as root, or use network.none";
  if (!systemProgram('nft')) return 'this host has no nft. Install the nftables package; its service need not run';
  const missing = ['nsenter', 'setsid'].find((name) => !systemProgram(name));
  if (missing) return `this host has no ${missing}. Install the util-linux package`;
  if (hasUnifiedHierarchy()) return undefined;
  return 'the rules know a container by its cgroup v2, and this host has only v1. Boot with cgroup v2';
}
