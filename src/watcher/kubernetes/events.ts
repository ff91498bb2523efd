// Denials and the wrapper's warnings as events of a pod, which "kubectl describe pod" shows.
import { printable } from '../../core/oci/refusal.js';
import type { Pod } from '../../core/policy/pod.js';
import type { KubernetesApi } from './api.js';

export type Reason = 'EntitlementDenied' | 'EntitlementWarning';

/** A container decides how often it is denied, and must not load the API server or use up the share of other pods. */
const PERIOD_MS = 600_000;
const MOST_FOR_A_POD = 20;
const MOST_FOR_THE_NODE = 600;
const LONGEST = 1000;

export class PodEvents {
  /** By a pod's uid, what it has been told in this period. */
  readonly #told = new Map<string, Set<string>>();
  #count = 0;
  #since = 0;

  constructor(
    private readonly api: Pick<KubernetesApi, 'send'>,
    private readonly failed: (error: unknown) => void,
  ) {}

  tell({ namespace, name, container }: Pod, uid: string, reason: Reason, text: string): void {
    if (Date.now() - this.#since > PERIOD_MS) {
      [this.#since, this.#count] = [Date.now(), 0];
      this.#told.clear();
    }
    const message = `container ${container}: ${printable(text)}`.slice(0, LONGEST);
    const told = this.#told.get(uid) ?? new Set();
    if (!namespace || !name || told.has(message) || told.size >= MOST_FOR_A_POD || this.#count >= MOST_FOR_THE_NODE)
      return;
    this.#told.set(uid, told.add(message));
    this.#count++;
    const isLast = told.size === MOST_FOR_A_POD || this.#count === MOST_FOR_THE_NODE;
    const now = new Date().toISOString();
    const event = {
      metadata: { generateName: `${name}-` },
      involvedObject: { apiVersion: 'v1', kind: 'Pod', namespace, name, uid },
      type: 'Warning',
      reason,
      message: isLast ? `${message}. For up to ten minutes, only "entitle why" on the node shows more` : message,
      source: { component: 'entitled-runc', host: process.env.KUBERNETES_NODE },
      ...{ count: 1, firstTimestamp: now, lastTimestamp: now },
    };
    this.api.send('POST', `/api/v1/namespaces/${encodeURIComponent(namespace)}/events`, event).catch(this.failed);
  }
}
