// Running nft in a container's network namespace.
import { isWithin } from '../../../core/oci/paths.js';
import { messageOf, Refusal } from '../../../core/oci/refusal.js';
import { unifiedCgroupOf } from '../../../system/cgroups.js';
import { statusAt } from '../../../system/lookup.js';
import { machine } from '../../../system/machine.js';
import { systemProgram } from '../../../system/packet-filter.js';
import type { Denied, FilteredContainer } from '../config.js';
import { type Cgroup, type Item, REFUSED_SETS, rulesText } from './rules.js';

/** The words that run a command in the network namespace at `path`. */
export const entering = (path: string) => [systemProgram('nsenter') ?? 'nsenter', `--net=${path}`, '--'];

/** The command that runs `script` as one transaction, in `namespace` or else in our own. */
export const nftCommand = (script: string, namespace?: string) => [
  ...(namespace ? entering(namespace) : []),
  systemProgram('nft') ?? 'nft',
  '-n',
  // nft reads a script from a file or a pipe, and Node gives a child a socket. So each line is an argument.
  ...script.split('\n').map((line) => `${line}\n`),
];

/** Gives what nft printed. Nothing else runs meanwhile. */
export async function nft(script: string, namespace?: string): Promise<string> {
  const { exitCode, stdout, stderr } = await machine.run(nftCommand(script, namespace), { env: {} });
  if (exitCode === 0) return stdout;
  throw nftFailure(stderr);
}

export const nftFailure = (stderr: string) =>
  new Refusal(`nft failed: ${stderr.trim().split('\n').slice(0, 2).join(' ').slice(0, 300)}`);

/** The kernel's first cgroup namespace has this number. */
const FIRST_NAMESPACE = 0xeffffffb;

/** The container's own cgroup. Rules for one that we share would bind the engine too. */
export function cgroupFor(pid: number): Cgroup {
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

export function cannotLoad(error: unknown): never {
  throw new Refusal(
    `${messageOf(error)}. The rules need nftables 1.0 and Linux 5.13, with its socket and fib matching`,
  );
}

/** The first rules of a container that has no sidecar. */
export async function loadRules(
  { pid, table }: FilteredContainer,
  list: readonly Item[],
  isChanged: boolean,
): Promise<void> {
  await nft(rulesText({ name: table, cgroup: cgroupFor(pid), list, isChanged }), `/proc/${pid}/ns/net`).catch(
    cannotLoad,
  );
}

const PROTOCOLS: Record<string, string> = { 6: 'TCP', 17: 'UDP', 132: 'SCTP' };

const ELEMENT = /([\da-f.:]+) \. (\d+) \. (\d+)/g;

function refusalOf([, address = '', protocol = '', port]: RegExpMatchArray): Denied {
  const subject = `${address.includes(':') ? `[${address}]` : address}:${port}`;
  return {
    kind: 'address',
    subject,
    reason: `${PROTOCOLS[protocol]} to ${subject} is not in the container's network.allow`,
  };
}

/** The addresses that the rules have refused, and the script that removes just those. `run` runs a script. */
export async function refusalsIn(table: string, run: (script: string) => Promise<string>) {
  // nft lists only one set in each script.
  const listed = async (set: string) => [...(await run(`list set inet ${table} ${set}`)).matchAll(ELEMENT)];
  const sets = await Promise.all(REFUSED_SETS.map(listed));
  const removals = sets.flatMap((elements, index) =>
    elements.length ? `delete element inet ${table} ${REFUSED_SETS[index]} { ${elements.map(([text]) => text)} }` : [],
  );
  return { refused: sets.flat().map(refusalOf), removal: removals.join('\n') };
}
