// Running nft in a container's network namespace.

import { spawn } from 'node:child_process';
import { readDestination } from '../../edits/egress/destination.js';
import { isWithin } from '../../oci/paths.js';
import { messageOf, Refusal } from '../../oci/refusal.js';
import { unifiedCgroupOf } from '../../system/cgroups.js';
import { statusAt } from '../../system/lookup.js';
import { systemProgram } from '../../system/packet-filter.js';
import type { Denied, Held } from '../orders.js';
import { type Cgroup, type Listener, REFUSED_SETS, rulesText } from './rules.js';

/** The words that run a command in the network namespace at `path`. */
export const entering = (path: string) => [systemProgram('nsenter') ?? 'nsenter', `--net=${path}`, '--'];

/** Runs `script` as one transaction, in `namespace` or else in our own. Gives what nft printed. */
export function nft(script: string, namespace?: string): Promise<string> {
  // nft reads a script from a file or a pipe, and Node gives a child a socket. So each line is an argument.
  const [program = '', ...args] = [...(namespace ? entering(namespace) : []), systemProgram('nft') ?? 'nft', '-n'];
  const child = spawn(program, [...args, ...script.split('\n').map((line) => `${line}\n`)], {
    env: {},
    stdio: ['ignore', 'pipe', 'pipe'],
  });
  let output = '';
  for (const stream of [child.stdout, child.stderr]) {
    stream.on('data', (chunk) => {
      output += chunk;
    });
  }
  return new Promise((resolve, reject) => {
    child.on('error', reject).on('close', (code) => {
      if (code === 0) resolve(output);
      else reject(new Refusal(`nft failed: ${output.trim().split('\n').slice(0, 2).join(' ').slice(0, 300)}`));
    });
  });
}

/** The kernel's first cgroup namespace has this number. */
const FIRST_NAMESPACE = 0xeffffffb;

/** The container's own cgroup. Rules for one that we share would bind the engine too. */
function cgroupFor(pid: number): Cgroup {
  const [own, ours] = [unifiedCgroupOf(pid), unifiedCgroupOf('self')];
  if (!own || isWithin(ours?.path ?? '/', own.path)) {
    throw new Refusal(
      'the container has no cgroup v2 of its own, by which to know its packets. Boot with cgroup v2, and leave cgroups on',
    );
  }
  // Before Linux 6.12 a level counts from the true root, which a host that is itself a container cannot see.
  const unseen = statusAt('/proc/self/ns/cgroup')?.ino === FIRST_NAMESPACE ? 0 : 16;
  const depth = own.path.split('/').length - 1;
  return { folder: own.folder, levels: Array.from({ length: unseen + 1 }, (_, above) => depth + above) };
}

export async function loadRules({ pid, table, destinations }: Held, listeners: readonly Listener[]): Promise<void> {
  const text = rulesText({
    name: table,
    cgroup: cgroupFor(pid),
    list: destinations.map(readDestination),
    listeners,
  });
  await nft(text, `/proc/${pid}/ns/net`).catch((error) => {
    throw new Refusal(`${messageOf(error)}. The rules need nftables 1.0 and Linux 5.13, with its socket matching`);
  });
}

const PROTOCOLS: Record<string, string> = { 6: 'TCP', 17: 'UDP', 132: 'SCTP' };

/** The addresses that the rules have refused since they were last taken. */
async function listRefused(table: string, namespace?: string): Promise<Denied[]> {
  const listed = await Promise.all(REFUSED_SETS.map((set) => nft(`list set inet ${table} ${set}`, namespace)));
  const found = [...listed.join('').matchAll(/([\da-f.:]+) \. (\d+) \. (\d+)/g)];
  return found.map(([, address = '', protocol = '', port]) => {
    const subject = `${address.includes(':') ? `[${address}]` : address}:${port}`;
    return {
      kind: 'address',
      subject,
      reason: `${PROTOCOLS[protocol]} to ${subject} is not in the container's network.allow`,
    };
  });
}

export async function takeRefused(table: string, namespace?: string): Promise<Denied[]> {
  const refused = await listRefused(table, namespace);
  if (refused.length) await nft(REFUSED_SETS.map((set) => `flush set inet ${table} ${set}`).join('\n'), namespace);
  return refused;
}
