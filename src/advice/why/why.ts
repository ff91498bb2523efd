// Which entitlement stopped what: by a workload's history, in a fresh run of it, or in a container that is running.

import { setTimeout as sleep } from 'node:timers/promises';
import type { Catalogue } from '../../entitlements/lookup.js';
import { splitRequest } from '../../entitlements/request.js';
import { Refusal } from '../../oci/refusal.js';
import type { InForce } from '../../plan/plan.js';
import { isRootless, startTimeOf } from '../../system/proc.js';
import type { State } from '../../system/runtime.js';
import { TrialChecker, type TrialOptions } from '../../trials/checker.js';
import { ImageFiles } from '../../trials/image-files.js';
import { ownRequest, type Runnable } from '../../trials/runnable.js';
import { startWatched, type Watch } from '../../trials/watched.js';
import { WatchedContainer } from '../../watch/container.js';
import { coverageOf, type Records } from '../../watch/coverage.js';
import { type Entry, type History, passingHistory } from '../../watch/history.js';
import { observe, openChannel, whyNotObservable } from '../../watch/observe.js';
import type { Live } from '../../workloads/running.js';
import { sudoIn } from '../accounts.js';
import { DenialCollector } from './collector.js';
import { type Findings, findingsFor } from './findings.js';

export interface Account extends Findings {
  name?: string;
  /** Why the container did not start, or how it failed. Missing where it worked, or was only watched. */
  failure?: string;
  hasEntitlements: boolean;
  /** The denials are those that a set would cause, and not those that happened. */
  isForecast?: boolean;
  /** What the answer rests on, where that is a history. */
  covers?: string;
  /** What could not be seen, each to follow "It did not see". */
  unseen: string[];
  /** How the trial differed from the workload. */
  notes?: string[];
}

/** A service's workers may fail a moment after it is up. */
const AFTERMATH_MS = 1500;

export async function whyInRun(runnable: Runnable, given: string | undefined, options: TrialOptions): Promise<Account> {
  const lack = whyNotObservable(isRootless() && !runnable.isOwn);
  if (lack) throw new Refusal(lack);
  const { catalogue } = runnable.policy;
  const instance = await runnable.create(given === undefined ? ownRequest(runnable.input) : splitRequest(given));
  const writer = passingHistory();
  let watch: Watch | undefined;
  try {
    watch = await startWatched(
      instance,
      ({ entitlements }) => new DenialCollector(entitlements, catalogue, writer).add,
    );
    const { observation } = watch;
    if (!observation && !watch.refusal && runnable.hasEngine) {
      throw new Refusal(
        "the container cannot be watched from here. Run this on the engine's own host, with the same entitled-runc as the engine's",
      );
    }
    const failure = watch.refusal ?? (await new TrialChecker(runnable, options).outcome(instance));
    const look = await instance.look();
    if (look.isRunning) await sleep(AFTERMATH_MS);
    await instance.stop(2);
    const unseen = await watch.end();
    if (look.wasOutOfMemory && !observation?.isComplete) observation?.recorder.wasOutOfMemory();
    const entitlements = observation?.recorder.container.entitlements ?? [];
    const findings = findingsFor(writer.current().entries, entitlements, catalogue, true);
    if (look.isRunning) unseen.push('what it does later than a short trial lasts');
    return {
      name: runnable.input.name,
      ...findings,
      failure,
      hasEntitlements: entitlements.length > 0 || !observation,
      unseen,
      notes: runnable.notes,
    };
  } finally {
    await watch?.end();
    await instance.remove();
  }
}

const sudoFinder = (state?: State) => () =>
  state?.status === 'running' ? sudoIn(ImageFiles.ofFolder(`/proc/${state.pid}/root`, {})) : undefined;

export interface Watching {
  seconds: number;
  signal: AbortSignal;
  /** Hears that the container is being watched. */
  began(): void;
}

/** Watches until the container ends, the time is up or the user interrupts. It changes nothing. `earlier` is its history, if any. */
export async function whyInLive(
  { id, state }: Live,
  catalogue: Catalogue,
  { seconds, signal, began }: Watching,
  earlier: Entry[] = [],
): Promise<Account> {
  const container = new WatchedContainer(state);
  const { entitlements } = container;
  if (!entitlements.length) return { denials: [], remarks: [], hasEntitlements: false, unseen: [] };
  const lack = whyNotObservable(false);
  if (lack) throw new Refusal(lack);
  const writer = passingHistory(earlier);
  const born = startTimeOf(state.pid);
  const { recorder, end } = await observe(
    id,
    container,
    false,
    new DenialCollector(entitlements, catalogue, writer).add,
  );
  const channel = openChannel(id);
  try {
    channel.release();
    began();
    const deadline = Date.now() + seconds * 1000;
    while (!signal.aborted && Date.now() < deadline && startTimeOf(state.pid) === born) await sleep(100);
    const past = `what happened ${earlier.length ? 'between the end of its history and now' : 'before now'}. "sudo entitle watch" keeps that`;
    const unseen = [past, ...(await end())];
    for (const denied of channel.denied()) recorder.refused(denied);
    return {
      ...findingsFor(writer.current().entries, entitlements, catalogue, true, sudoFinder(state)),
      hasEntitlements: true,
      unseen,
    };
  } finally {
    channel.close();
  }
}

/** What `entitlements` stopped, or as a forecast what they would stop, of all that a history holds. It runs nothing. */
export function whyInHistory(
  history: History,
  records: Records,
  entitlements: readonly InForce[],
  catalogue: Catalogue,
  isForecast: boolean,
  live?: Live,
): Account {
  const { covers, lacks } = coverageOf([history], records);
  return {
    ...findingsFor(history.entries, entitlements, catalogue, !isForecast, sudoFinder(live?.state)),
    hasEntitlements: entitlements.length > 0,
    isForecast,
    covers,
    // A stop that has not come yet has been denied nothing.
    unseen: isForecast
      ? [...lacks, "whether it would reach a ceiling, or what it asks of the engine's API"]
      : lacks.filter((lack) => lack !== 'a stop'),
  };
}
