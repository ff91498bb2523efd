// Removing histories, through the watcher where one runs, as it has them in memory and would write them again.
import { setTimeout as sleep } from 'node:timers/promises';
import { caught, Refusal } from '../core/oci/refusal.js';
import type { Identity } from '../evidence/history.js';
import { askWatcher, PATIENCE_MS } from './control.js';
import { lockHistories } from './lock.js';
import { whyNoProbe } from './probe.js';
import { Store } from './store.js';

/** The watcher does nothing with a request that is older than this, so it cannot act after we have said that it did not. */
const VALID_MS = PATIENCE_MS - 2000;

/** For each workload, why its history is still there, or null if it is gone. */
export async function forgetHistories(workloads: readonly Identity[]): Promise<(string | null)[]> {
  for (const end = Date.now() + PATIENCE_MS; Date.now() < end; await sleep(200)) {
    const reply = await askWatcher({ forget: workloads, until: Date.now() + VALID_MS });
    if (reply === 'stalled') break;
    // The watcher of an earlier release answers only if it has forgotten them all.
    if (reply) return reply.unforgotten ?? workloads.map(() => null);
    // One that is starting or stopping has the lock and no socket. A build without the probe has no watcher.
    const unlock = whyNoProbe() ? () => {} : await lockHistories();
    if (!unlock) continue;
    try {
      return workloads.map((workload) => caught(() => new Store().forget(workload)).refusal ?? null);
    } finally {
      unlock();
    }
  }
  throw new Refusal(
    'nothing was forgotten, as the watcher does not answer and would write it again. Restart the watcher first',
  );
}
