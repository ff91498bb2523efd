// Which entitlement stopped what: in a fresh run of a workload, or in a container that is running.

import { setTimeout as sleep } from 'node:timers/promises';
import { splitRequest } from '../../entitlements/request.js';
import { Refusal } from '../../oci/refusal.js';
import { listRefused } from '../../sidecar/egress/nft.js';
import { notesOf } from '../../sidecar/egress/notes.js';
import { namesIn, statusAt } from '../../system/lookup.js';
import { isRootless, startTimeOf } from '../../system/proc.js';
import { TrialChecker, type TrialOptions } from '../../trials/checker.js';
import { ownRequest, type Runnable } from '../../trials/runnable.js';
import { openWatch, startWatched, type Watch } from '../../trials/watched.js';
import { trace, whyNoTracing } from '../../watch/strace.js';
import type { Live } from '../../workloads/running.js';
import { entitlementsOf } from '../../wrapper/container.js';
import { loadPolicy } from '../../wrapper/policy-file.js';
import { DenialCollector } from './collector.js';
import type { Stopped } from './container.js';

export interface Account {
  name?: string;
  denials: Stopped[];
  /** Why the container did not start, or how it failed. Missing where it worked, or was only watched. */
  failure?: string;
  hasEntitlements: boolean;
  /** How the trial differed from the workload. */
  notes?: string[];
}

/** A service's workers may fail a moment after it is up. */
const AFTERMATH_MS = 1500;

export async function whyInRun(runnable: Runnable, given: string | undefined, options: TrialOptions): Promise<Account> {
  const lack = whyNoTracing(isRootless() && !runnable.isOwn);
  if (lack) throw new Refusal(lack);
  const request = given === undefined ? ownRequest(runnable.input) : splitRequest(given);
  const collector = new DenialCollector(runnable.policy.catalogue, true);
  const instance = await runnable.create(request);
  let watch: Watch | undefined;
  try {
    watch = await startWatched(instance, await collector.tracing(request), collector.meet);
    if (!watch.isTraced && !watch.refusal && runnable.hasEngine) {
      throw new Refusal(
        "the container cannot be watched from here. Run this on the engine's own host, with the same entitled-runc as the engine's",
      );
    }
    const failure = watch.refusal ?? (await new TrialChecker(runnable.ports, options).outcome(instance));
    const look = await instance.look();
    if (look.isRunning) await sleep(AFTERMATH_MS);
    // The packet filter reports its last refusals when the container ends.
    await instance.stop(2);
    await watch.end();
    const denials = await collector.findings(watch.denied(), look.wasOutOfMemory);
    return {
      name: runnable.input.name,
      denials,
      failure,
      hasEntitlements: collector.hasEntitlements || !watch.isTraced,
      notes: runnable.notes,
    };
  } finally {
    await watch?.end();
    collector.close();
    await instance.remove();
  }
}

function processesOf(pid: number): number[] {
  const identity = (one: number | string) => statusAt(`/proc/${one}/ns/mnt`)?.ino;
  const own = identity(pid);
  return namesIn('/proc')
    .filter((name) => /^\d+$/.test(name) && identity(name) === own)
    .map(Number);
}

/** Watches until the container ends, the time is up or the user interrupts. It changes nothing. */
export async function whyInLive({ id, state }: Live, seconds: number, signal: AbortSignal): Promise<Account> {
  const container = entitlementsOf(state);
  if (!container) return { denials: [], hasEntitlements: false };
  const lack = whyNoTracing(false);
  if (lack) throw new Refusal(lack);
  const collector = new DenialCollector((await loadPolicy()).catalogue, false);
  const channel = openWatch(id);
  const [born, pids] = [startTimeOf(state.pid), processesOf(state.pid)];
  try {
    collector.meet(container, pids);
    const end = await trace(pids, await collector.tracing(container.record.entitlements.map(({ name }) => name)));
    const deadline = Date.now() + seconds * 1000;
    while (!signal.aborted && Date.now() < deadline && startTimeOf(state.pid) === born) await sleep(100);
    await end();
    const tables = notesOf(id).map(({ table }) => listRefused(table, `/proc/${state.pid}/ns/net`).catch(() => []));
    return {
      denials: await collector.findings([...channel.denied(), ...(await Promise.all(tables)).flat()]),
      hasEntitlements: true,
    };
  } finally {
    channel.close();
    collector.close();
  }
}
