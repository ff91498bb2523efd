// What a sidecar does for a list with names: it resolves, relays, takes up changes, and logs what the rules refused.
import { watch } from 'node:fs';
import type { Listed } from '../../../core/edits/egress/changes.js';
import { sameJson } from '../../../core/oci/json-value.js';
import { orNothing } from '../../../core/oci/refusal.js';
import type { Denied, FilteredContainer } from '../config.js';
import { wantedList } from './change-files.js';
import { type Refused, serveControl } from './control.js';
import { refusalsIn } from './nft.js';
import { amendNote, journalOf, noteAt, noteSidecar } from './notes.js';
import { Opened } from './opened.js';
import { Connections } from './relayed.js';
import { Resolver } from './resolver.js';
import { type Item, itemsOf, type Sidecar } from './rules.js';
import { NameSources } from './sources.js';
import { nftMeanwhile, switchRules } from './switch.js';

const POLL_MS = 5000;
const MOST_RECENT = 20;

/** Left to itself, the heap grows to twice what it needs, and there is a sidecar for each container. */
function collector(calls: number): () => void {
  const { gc, Bun } = globalThis as { gc?(): void; Bun?: { gc(isFull: boolean): void } };
  let count = 0;
  return () => {
    if (++count % calls) return;
    if (Bun) Bun.gc(true);
    else gc?.();
  };
}

class Egress {
  readonly #opened: Opened;
  readonly #sources: NameSources;
  readonly #resolver: Resolver;
  readonly #connections: Connections;
  readonly #relays = new Map<number, number>();
  readonly #recent = new Map<string, Refused>();
  #ports?: Pick<Sidecar, 'resolver' | 'control'>;
  /** As the rules have it. */
  #list: Listed[];
  #items: Item[] = [];
  #isChanged: boolean;
  #expiry?: NodeJS.Timeout;
  #turn: Promise<unknown> = Promise.resolve();

  constructor(
    private readonly held: FilteredContainer,
    private readonly report: (denied: Denied) => void,
  ) {
    const { changed } = noteAt(held.table) ?? {};
    [this.#list, this.#isChanged] = [
      changed?.list ?? held.destinations.map((destination) => ({ destination })),
      Boolean(changed),
    ];
    this.#opened = new Opened(held.changes && journalOf(held.table));
    this.#sources = new NameSources(held);
    this.#resolver = new Resolver(this.#sources, this.#opened, this.#log, collector(1000));
    this.#connections = new Connections((text) => {
      orNothing(() => amendNote(held.table, { bound: { text, time: Date.now() } }));
      report({ kind: 'bound', subject: '', reason: text });
    }, collector(100));
  }

  readonly #log = (denied: Denied): void => {
    const { kind, subject } = denied;
    this.#recent.delete(subject);
    const [oldest = ''] = this.#recent.set(subject, { kind, subject, time: Date.now() }).keys();
    if (this.#recent.size > MOST_RECENT) this.#recent.delete(oldest);
    this.report(denied);
  };

  async #switchTo(list: Listed[]): Promise<void> {
    const [{ held }, items, resolver, connections] = [this, itemsOf(list), this.#resolver, this.#connections];
    const ports = items.flatMap(({ scheme, ports: own }) => (scheme && own?.[0]) || []);
    const relay = ports.length || this.#relays.size ? await import('./relay.js') : undefined;
    for (const port of ports)
      if (relay && !this.#relays.has(port))
        this.#relays.set(
          port,
          await relay.startRelay(port, { list: () => this.#items, resolver, connections, log: this.#log }),
        );
    this.#ports ??= { resolver: await resolver.listen(), control: await this.#opened.listen() };
    const sidecar = { ...this.#ports, relays: this.#relays, servers: this.#sources.own.servers };
    const isNew = !sameJson(list, this.#list);
    const change = {
      list: items,
      previous: itemsOf(this.#list),
      sidecar,
      isChanged: this.#isChanged || isNew,
      isRelayed: connections.isRelayed(),
    };
    // An earlier release kept no journal, and its sets keep what they have.
    await this.#opened.switchTo(items, (addressesOf) =>
      switchRules(held, { ...change, ...(held.changes && { addressesOf }) }),
    );
    [this.#list, this.#items, this.#isChanged] = [list, items, change.isChanged];
    resolver.names.use(items);
    for (const one of connections.all)
      if ([...one.named].some((named) => !relay?.isListed(named, items))) connections.end(one);
    if (isNew) amendNote(held.table, { changed: { list, time: Date.now() } });
    await resolver.openHosts();
  }

  /** Takes up the list that the container is to have now. */
  readonly refresh = (): Promise<void> => {
    const done = this.#turn.then(async () => {
      const list = wantedList(this.held);
      if (!this.#ports || !sameJson(list, this.#list)) await this.#switchTo(list);
      const next = Math.min(...list.flatMap(({ until }) => until ?? [])) * 1000 - Date.now();
      clearTimeout(this.#expiry);
      if (next < 2 * POLL_MS) this.#expiry = setTimeout(() => this.refresh().catch(() => {}), next + 1);
    });
    this.#turn = done.catch(() => {});
    return done;
  };

  async #poll(): Promise<void> {
    // The command that wrote a change may have been killed before it could tell us.
    await this.refresh().catch(() => {});
    await this.#resolver.openHosts();
    const { refused, removal } = await refusalsIn(this.held.table, nftMeanwhile);
    refused.forEach(this.#log);
    // A flush would also remove what has been refused since the listing.
    if (removal) await nftMeanwhile(removal);
  }

  async start(): Promise<void> {
    const { table, changes, hosts } = this.held;
    // Docker writes a name of --link only after our hook has run.
    if (hosts)
      orNothing(() =>
        watch(hosts, () => this.#turn.then(() => this.#resolver.openHosts()).catch(() => {})).on('error', () => {}),
      );
    await this.refresh();
    if (changes) await serveControl(table, () => this.refresh().then(() => [...this.#recent.values()]));
    noteSidecar(table);
    const later = () => setTimeout(() => this.#poll().then(later, later), POLL_MS);
    later();
  }
}

/** Returns once the rules are in force. */
export const serveEgress = (held: FilteredContainer, log: (denied: Denied) => void) => new Egress(held, log).start();
