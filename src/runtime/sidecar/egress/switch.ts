// Replacing a running container's rules, and ending its connections to what the new ones leave out.
import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import { isInRange, type Range, writeRange } from '../../../core/edits/egress/address.js';
import { writeDestination } from '../../../core/edits/egress/destination.js';
import { systemProgram } from '../../../system/packet-filter.js';
import { type SocketRow, socketsOf } from '../../../system/socket-table.js';
import type { FilteredContainer } from '../config.js';
import { cannotLoad, cgroupFor, entering, nftCommand, nftFailure } from './nft.js';
import { addingElements, connectionSet, forgettingCallers, type Item, rulesText, type Table } from './rules.js';

const MOST_TO_A_CALL = 200;

const run = async ([program = '', ...args]: string[]) => (await promisify(execFile)(program, args, { env: {} })).stdout;

/** A sidecar's lookups and connections go on while this runs. */
export const nftMeanwhile = (script: string, namespace?: string) =>
  run(nftCommand(script, namespace)).catch(({ stderr, message }) => Promise.reject(nftFailure(stderr || message)));

export interface Switch extends Omit<Table, 'name' | 'cgroup'> {
  /** Whether a socket of the container's leads to the relay, which ends its own connections. */
  isRelayed?(row: SocketRow): boolean;
}

/** Gives, for a socket, those of `items` that let it through. */
function matcher(items: readonly Item[], addressesOf: Switch['addressesOf']) {
  const ranges = items
    .filter(({ scheme }) => !scheme)
    .map((item): [Item, readonly Range[]] => [
      item,
      typeof item.place === 'string' ? (addressesOf?.(item) ?? []) : [item.place],
    ]);
  return ({ remote, remotePort }: SocketRow) =>
    ranges
      .filter(
        ([{ ports: [first, last] = [0, 65_535] }, own]) =>
          remotePort >= first && remotePort <= last && own.some((range) => isInRange(remote, range)),
      )
      .map(([item]) => item);
}

/** The connections that were made from the namespace. Those of other containers in it are among them, and the rules leave those alone. */
async function outgoingOf(pid: number): Promise<SocketRow[]> {
  const rows = (
    await Promise.all((['tcp', 'udp', 'tcp', 'udp'] as const).map((protocol) => socketsOf(pid, protocol)))
  ).flat();
  const served = new Set(rows.filter(({ isListening }) => isListening).map(({ localPort }) => localPort));
  return rows.filter(
    ({ protocol, localPort, remotePort }) => remotePort && (protocol === 'udp' || !served.has(localPort)),
  );
}

/** The rules end a connection at its next packet. With ss, and a kernel that lets it, an idle one ends at once too. */
async function destroy(rows: readonly SocketRow[], folder: string, namespace: string): Promise<void> {
  const ss = systemProgram('ss');
  const filters = [
    ...new Set(
      rows.map(
        ({ remote, remotePort, localPort }) =>
          `( dst [${writeRange(remote)}]:${remotePort} and sport = :${localPort} )`,
      ),
    ),
  ];
  while (ss && filters.length) {
    const filter = `( ${filters.splice(0, MOST_TO_A_CALL).join(' or ')} ) and cgroup /sys/fs/cgroup/${folder}`;
    await run([...entering(namespace), ss, '-KHntu', filter]).catch(() => {});
  }
}

export async function switchRules({ pid, table }: FilteredContainer, change: Switch): Promise<void> {
  const { list, previous = [], addressesOf, isRelayed } = change;
  const [cgroup, namespace] = [cgroupFor(pid), `/proc/${pid}/ns/net`];
  const keyOf = (item: Item) => `${writeDestination(item)} ${item.until}`;
  const staying = new Set(list.map(keyOf));
  const gone = previous.filter((item) => !item.scheme && !staying.has(keyOf(item)));
  const script = [rulesText({ ...change, name: table, cgroup }), ...(gone.length ? forgettingCallers(table) : [])];
  await nftMeanwhile(script.join('\n'), namespace).catch(cannotLoad);
  if (!gone.length) return;

  // No connection to those can open any more, so this finds them all.
  const [wasAllowed, allowedBy] = [matcher(gone, addressesOf), matcher(list, addressesOf)];
  const [bySet, ending] = [new Map<string, Set<string>>(), [] as SocketRow[]];
  for (const row of (await outgoingOf(pid)).filter((one) => wasAllowed(one).length && !isRelayed?.(one))) {
    const items = allowedBy(row);
    if (items.some(({ until }) => !until)) continue;
    const [longest] = items.sort((a, b) => Number(b.until) - Number(a.until));
    const set = connectionSet(row.remote.family, longest);
    bySet.set(
      set,
      (bySet.get(set) ?? new Set()).add(
        `${writeRange(row.remote)} . ${row.protocol === 'tcp' ? 6 : 17} . ${row.remotePort} . ${row.localPort}`,
      ),
    );
    if (!longest) ending.push(row);
  }
  const adding = [...bySet].flatMap(([set, elements]) => addingElements(table, set, [...elements]));
  if (adding.length)
    await Promise.all([nftMeanwhile(adding.join('\n'), namespace), destroy(ending, cgroup.folder, namespace)]);
}
