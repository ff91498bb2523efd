// The watcher's metrics, for Prometheus.
import { once } from 'node:events';
import { createServer, type Server } from 'node:http';
import { Counter, Gauge, Registry } from 'prom-client';
import { messageOf, printable, Refusal } from '../../core/oci/refusal.js';
import { DAY_MS } from '../../evidence/history.js';
import type { EventBody, EventSource } from '../../evidence/security-event.js';

/** What the watcher counts anew for each scrape. */
export interface Census {
  containers: number;
  unconfined: Record<'none' | 'bypassed' | 'loosened', number>;
  sidecarsDown: number;
  faultyAuditLists: number;
}

/** Where an event went missing: before the watcher could read it, in a flood, or on its way to one of the outputs. */
export const LOSS_PLACES = ['probe', 'flood', 'disk', 'audit-log', 'kubernetes'] as const;

/** Whoever starts containers chooses their names. */
export const MOST_WORKLOADS = 200;
const OTHERS = '(others)';
const LONGEST_LABEL = 200;

export class Metrics {
  readonly registry = new Registry();
  /** By its label, when a workload last had an event, and how to remove its series. */
  readonly #workloads = new Map<string, { last: number; series: Map<string, () => void> }>();

  #counter = (name: string, help: string, ...labelNames: string[]) =>
    new Counter({ name: `entitled_runc_${name}_total`, help, labelNames, registers: [this.registry] });
  #gauge = (name: string, help: string, ...labelNames: string[]) =>
    new Gauge({ name: `entitled_runc_${name}`, help, labelNames, registers: [this.registry] });

  readonly #uses = {
    denial: this.#counter('denials', 'Uses that an entitlement stopped.', 'workload', 'kind', 'harmless'),
    finding: this.#counter('findings', 'Uses that an audit list would have stopped.', 'workload', 'kind', 'harmless'),
  };
  readonly #last = this.#gauge(
    'last_event_timestamp_seconds',
    'When the last event came that was not harmless.',
    'workload',
    'type',
  );
  readonly #lost = this.#counter('lost_events', 'Events that were not seen, or not told one by one.', 'place');
  readonly #containers = this.#gauge('containers', 'Containers that the watcher follows.');
  readonly #unconfined = this.#gauge('unconfined_containers', 'Containers that lack entitlements.', 'cause');
  readonly #sidecarsDown = this.#gauge('sidecars_down', 'Containers whose network.allow sidecar does not run.');
  readonly #faultyLists = this.#gauge(
    'faulty_audit_lists',
    'Containers whose audit list has a mistake or cannot be judged.',
  );

  constructor() {
    for (const place of LOSS_PLACES) this.lost(place, 0);
  }

  #labelFor(workload: string): string {
    const label = printable(workload).slice(0, LONGEST_LABEL);
    if (this.#workloads.has(label) || this.#workloads.size < MOST_WORKLOADS) return label;
    const [oldest = '', { last = 0, series = [] } = {}] = this.#workloads.entries().next().value ?? [];
    if (Date.now() - last < DAY_MS) return OTHERS;
    for (const remove of series.values()) remove();
    this.#workloads.delete(oldest);
    return label;
  }

  /** Of every event, before any is folded. */
  count({ workload: name }: EventSource, { type, use, harmless, count }: EventBody): void {
    const workload = this.#labelFor(name);
    const { series = new Map<string, () => void>() } = this.#workloads.get(workload) ?? {};
    this.#workloads.delete(workload);
    if (workload !== OTHERS) this.#workloads.set(workload, { last: Date.now(), series });
    if (use && (type === 'denial' || type === 'finding')) {
      const labels = { workload, kind: use.kind, harmless: String(Boolean(harmless)) };
      this.#uses[type].inc(labels, count);
      series.set(JSON.stringify([type, labels]), () => this.#uses[type].remove(labels));
    }
    if (harmless) return;
    this.#last.set({ workload, type }, Date.now() / 1000);
    series.set(type, () => this.#last.remove({ workload, type }));
  }

  lost = (place: (typeof LOSS_PLACES)[number], count: number) => this.#lost.inc({ place }, count);

  text({ containers, unconfined, sidecarsDown, faultyAuditLists }: Census): Promise<string> {
    this.#containers.set(containers);
    for (const [cause, count] of Object.entries(unconfined)) this.#unconfined.set({ cause }, count);
    this.#sidecarsDown.set(sidecarsDown);
    this.#faultyLists.set(faultyAuditLists);
    return this.registry.metrics();
  }

  /** Anyone who reaches the address may ask, so the answer is made at most once a second. */
  async serve(address: { host?: string; port: number }, census: () => Census): Promise<Server> {
    let answer = { time: 0, text: Promise.resolve('') };
    const server = createServer(
      { requestTimeout: 5000, headersTimeout: 5000, connectionsCheckingInterval: 1000 },
      (request, response) => {
        if (request.method !== 'GET' || request.url?.split('?')[0] !== '/metrics')
          return void response.writeHead(404).end();
        if (Math.abs(Date.now() - answer.time) >= 1000)
          answer = { time: Date.now(), text: Promise.resolve().then(() => this.text(census())) };
        answer.text.then(
          (text) => response.writeHead(200, { 'content-type': this.registry.contentType }).end(text),
          () => response.writeHead(500).end(),
        );
      },
    );
    server.maxConnections = 64;
    await once(server.listen(address), 'listening').catch((error) => {
      throw new Refusal(
        `cannot serve metrics: ${messageOf(error)}. Give --metrics a free port, on an address of this host`,
      );
    });
    return server.on('error', () => {});
  }
}
