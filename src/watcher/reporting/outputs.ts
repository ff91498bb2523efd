// Where events go. One output that fails keeps none of the others from getting them.
import type { Logger } from 'pino';
import { messageOf, printable } from '../../core/oci/refusal.js';
import { EVENT_VERSION, type EventBody, type EventSource, type SecurityEvent } from '../../evidence/security-event.js';
import { audit } from '../../runtime/wrapper/audit.js';
import type { PodEvents } from '../kubernetes/events.js';
import { appendEvent } from './event-files.js';
import type { Metrics } from './metrics.js';

/** What the audit log and Kubernetes know a container by. */
export type Addressee = EventSource & { bundle: string; podUid?: string };

export class Outputs {
  auditLog?: string;
  pods?: PodEvents;
  metrics?: Metrics;
  readonly #failing = new Set<string>();

  /** `print` is the watcher's own output. */
  constructor(
    private readonly log: Logger,
    private readonly print = (event: SecurityEvent): unknown =>
      process.stdout.write(`${printable(JSON.stringify({ level: 'warn', ...event }))}\n`),
  ) {}

  #attempt(place: 'disk' | 'audit-log', write: () => void): void {
    try {
      write();
      this.#failing.delete(place);
    } catch (error) {
      this.metrics?.lost(place, 1);
      if (!this.#failing.has(place)) this.log.error({ reason: messageOf(error) }, 'events cannot be written');
      this.#failing.add(place);
    }
  }

  #record(source: EventSource, { type, ...body }: EventBody): SecurityEvent {
    const event = { version: EVENT_VERSION, time: new Date().toISOString(), type, ...source, ...body };
    this.print(event);
    this.#attempt('disk', () => appendEvent(event));
    return event;
  }

  /** What a user could have made up stays out of root's audit log, and has one label in the metrics. */
  tellOfUser(source: EventSource, body: EventBody): void {
    this.#record(source, body);
    this.metrics?.count({ ...source, workload: `(user ${source.user})` }, body);
  }

  tell({ bundle, podUid, ...source }: Addressee, body: EventBody): void {
    const [event, { type }] = [this.#record(source, body), body];
    const { auditLog, pods, metrics } = this;
    const { containerId: container, pod } = source;
    const facts = { command: 'watch', container, bundle, pod, event };
    if (auditLog) this.#attempt('audit-log', () => audit(auditLog, facts, event.message, type === 'denial'));
    if (pod && podUid) pods?.tell(pod, podUid, event);
    if (type === 'dropped') metrics?.lost('flood', event.count);
  }
}
