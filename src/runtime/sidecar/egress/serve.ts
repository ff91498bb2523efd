// What a sidecar does for a list with names: it resolves, relays, and logs what the rules refused.
import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import { readDestination } from '../../../core/edits/egress/destination.js';
import type { Denied, FilteredContainer } from '../config.js';
import { loadRules, nftCommand, refusalsIn } from './nft.js';
import { noteSidecar } from './notes.js';
import { Opened } from './opened.js';
import { Resolver } from './resolver.js';
import { NameSources } from './sources.js';

const POLL_MS = 5000;
const QUERIES_TO_A_COLLECTION = 1000;

/** Left to itself, the heap grows to twice what it needs, and there is a sidecar for each container. */
function collector(): () => void {
  const { gc, Bun } = globalThis as { gc?(): void; Bun?: { gc(isFull: boolean): void } };
  let queries = 0;
  return () => {
    if (++queries % QUERIES_TO_A_COLLECTION) return;
    if (Bun) Bun.gc(true);
    else gc?.();
  };
}

/** Lookups go on while this runs. */
async function nftMeanwhile(script: string): Promise<string> {
  const [program = '', ...args] = nftCommand(script);
  return (await promisify(execFile)(program, args, { env: {} })).stdout;
}

/** Returns once the rules are in force. */
export async function serveEgress(held: FilteredContainer, log: (denied: Denied) => void): Promise<void> {
  const list = held.destinations.map(readDestination);
  const opened = new Opened(list);
  const sources = new NameSources(held);
  const resolver = new Resolver(sources, list, opened, log, collector());
  const relays = new Map<number, number>();
  for (const port of new Set(list.flatMap(({ scheme, ports }) => (scheme && ports?.[0]) || [])))
    relays.set(port, await (await import('./relay.js')).startRelay({ port, list, resolver, log }));
  await loadRules(held, {
    resolver: await resolver.listen(),
    control: await opened.listen(),
    relays,
    servers: sources.own.servers,
  });
  noteSidecar(held.table);
  await resolver.openHosts();

  const poll = async () => {
    await resolver.openHosts();
    const { refused, removal } = await refusalsIn(held.table, nftMeanwhile);
    refused.forEach(log);
    // A flush would also remove what has been refused since the listing.
    if (removal) await nftMeanwhile(removal);
  };
  const later = () => setTimeout(() => poll().then(later, later), POLL_MS);
  later();
}
