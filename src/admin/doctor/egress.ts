import { execa } from 'execa';
import { readDestination } from '../../core/edits/egress/destination.js';
import { sidecarTrouble } from '../../runtime/sidecar/egress/notes.js';
import { rulesText } from '../../runtime/sidecar/egress/rules.js';
import { cgroupVersion } from '../../system/cgroups.js';
import { DETACHED } from '../../system/children.js';
import { systemProgram, whyNoPacketFilter } from '../../system/packet-filter.js';
import { containersLike, stateRoots } from '../../workload/state-roots.js';
import { type Finding, fromMessage, ok, problem, warning } from './finding.js';

/** Loads rules like a container's, in a network namespace that is gone a moment later. */
export async function egress(): Promise<Finding[]> {
  const refused = (why: string) => [fromMessage(warning, 'egress', `network.allow starts nothing here: ${why}`)];
  const lack = whyNoPacketFilter();
  if (lack) return refused(lack);
  const list = ['example.test:443', 'https://example.test', '192.0.2.0/24'].map(readDestination);
  const sidecar = { resolver: { udp: 1053, tcp: 1053 }, control: 1054, relays: new Map([[443, 1443]]), servers: [] };
  const text = rulesText({
    name: 'sample',
    cgroup: { folder: '.', levels: [1] },
    list,
    sidecar,
  });
  const command = ['--net', systemProgram('nft') ?? 'nft', text];
  const { failed, all = '' } = await execa(systemProgram('unshare') ?? 'unshare', command, DETACHED);
  if (failed)
    return refused(
      `${all.split('\n')[0]}. Use nftables 1.0 and Linux 5.13 or later, with NAT, and with socket and fib matching`,
    );
  if (cgroupVersion() === 2) return [ok('egress', 'nftables takes the rules for network.allow')];
  return [ok('egress', 'nftables takes the rules for network.allow, for containers that runc puts in a cgroup v2 too')];
}

export function sidecars(): Finding[] {
  return containersLike('', stateRoots()).flatMap(({ id }) => {
    const { isDown, text } = sidecarTrouble(id) ?? {};
    return text
      ? [fromMessage(isDown ? problem : warning, 'sidecars', `the container ${id.slice(0, 12)}: ${text}`)]
      : [];
  });
}
