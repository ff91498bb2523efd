// Where a workload connects to, from one watched run.
import { isRootless } from '../../system/proc.js';
import { startWatched } from '../../trials/watched.js';
import { whyNotObservable } from '../../watch/observe.js';
import type { Trials } from './trials.js';

/** Nothing where the workload cannot be watched from here, or does not work while it is. */
export async function destinationsUsed(
  { runnable, checker, kept }: Trials,
  request: readonly string[],
): Promise<string[] | undefined> {
  if (whyNotObservable(isRootless() && !runnable.isOwn) || !checker.baseline) return undefined;
  const seen = new Set<string>();
  const instance = await runnable.create([...kept, ...request]);
  try {
    const watch = await startWatched(
      instance,
      () =>
        ({ kind, subject }) =>
          kind === 'destination' && seen.add(subject),
    );
    // strace slows a workload down.
    const failure =
      watch.refusal ??
      (await checker
        .outcome(instance, { ...checker.baseline, seconds: checker.baseline.seconds * 5 })
        .finally(watch.end));
    await watch.end();
    return failure || !watch.observation ? undefined : [...seen].sort();
  } finally {
    await instance.remove();
  }
}
