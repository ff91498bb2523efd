// The watcher's events as those of a pod, which "kubectl describe pod" shows.
import { printable } from '../../core/oci/refusal.js';
import type { Pod } from '../../core/policy/pod.js';
import { type EventBody, sortOf } from '../../evidence/security-event.js';
import type { KubernetesApi } from './api.js';

const REASONS: Record<EventBody['type'], string> = {
  denial: 'EntitlementDenied',
  finding: 'EntitlementAudited',
  unconfined: 'EntitlementsLost',
  change: 'EntitlementChanged',
  warning: 'EntitlementWarning',
  dropped: 'EntitlementEventsDropped',
};

/** A container decides how often it is denied, and must not load the API server. Its first event of each sort always goes. */
const PERIOD_MS = 600_000;
const MOST_FOR_A_CONTAINER = 20;
const MOST_FOR_THE_NODE = 600;
const LONGEST = 1000;

export class PodEvents {
  /** By a pod's uid and a container's name, the messages and the sorts that it has been told in this period. */
  readonly #told = new Map<string, { messages: Set<string>; sorts: Set<string> }>();
  #count = 0;
  #since = 0;

  /** `lost` hears of each event that is not sent, with the error if there was one. */
  constructor(
    private readonly api: Pick<KubernetesApi, 'send'>,
    private readonly lost: (error?: unknown) => void,
  ) {}

  tell({ namespace, name, container }: Pod, uid: string, told: EventBody): void {
    if (Date.now() - this.#since > PERIOD_MS) {
      [this.#since, this.#count] = [Date.now(), 0];
      this.#told.clear();
    }
    const message = `container ${container}: ${printable(told.message)}`.slice(0, LONGEST);
    const key = `${uid} ${container}`;
    const { messages, sorts } = this.#told.get(key) ?? { messages: new Set(), sorts: new Set() };
    if (!namespace || !name || told.harmless || messages.has(message)) return;
    if (sorts.has(sortOf(told)) && (messages.size >= MOST_FOR_A_CONTAINER || this.#count >= MOST_FOR_THE_NODE)) {
      this.lost();
      return;
    }
    this.#told.set(key, { messages: messages.add(message), sorts: sorts.add(sortOf(told)) });
    this.#count++;
    const isLast = messages.size >= MOST_FOR_A_CONTAINER || this.#count >= MOST_FOR_THE_NODE;
    const now = new Date().toISOString();
    const event = {
      metadata: { generateName: `${name}-` },
      involvedObject: { apiVersion: 'v1', kind: 'Pod', namespace, name, uid },
      type: 'Warning',
      reason: REASONS[told.type],
      message: isLast
        ? `${message}. For up to ten minutes, only "entitle events" on the node shows more like this`
        : message,
      source: { component: 'entitled-runc', host: process.env.KUBERNETES_NODE },
      ...{ count: Math.min(told.count, 2 ** 31 - 1), firstTimestamp: now, lastTimestamp: now },
    };
    this.api.send('POST', `/api/v1/namespaces/${encodeURIComponent(namespace)}/events`, event).catch(this.lost);
  }
}
