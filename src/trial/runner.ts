// Runs one workload's trials, and says what each showed.

import { type Trial, volumesIn } from '../advisor/suggest/question.js';
import { isReadOnly } from '../core/edits/mounts/kinds.js';
import { refusalOf } from '../core/plan/preview.js';
import { type HistoryWriter, passingHistory } from '../evidence/history.js';
import type { FirstPass, TrialResult } from '../evidence/trial.js';
import { isRootless } from '../system/proc.js';
import { whyNotObservable } from '../watcher/observe.js';
import { TrialChecker, type TrialOptions } from './checker.js';
import type { Instance, Runnable } from './runnable.js';
import { startWatched } from './watched.js';

const LISTED = ['program', 'library', 'destination', 'lookup'];

/** One container's life. */
type Run = TrialResult & { isSecondStart?: boolean };

export class TrialRunner {
  readonly #checker: TrialChecker;
  /** The trial that first passed. */
  #control?: Trial;
  #survivesRestart?: boolean;

  constructor(
    private readonly runnable: Runnable,
    private readonly options: TrialOptions,
  ) {
    this.#checker = new TrialChecker(runnable, options);
  }

  /** Starts it, does `work` and gives the failure. `writer` gets all that it is seen to do meanwhile. */
  async #started(instance: Instance, writer: HistoryWriter | undefined, work: () => Promise<string | undefined>) {
    if (!writer)
      return { failure: (await instance.start()) ?? (await work()), sight: 'none', hasLosses: false } as const;
    const watch = await startWatched(instance, this.runnable.target, writer);
    const failure = await (watch.refusal ?? work().finally(watch.end));
    const { hasLosses } = await watch.end();
    const sight = watch.observation ? (watch.observation.isComplete ? 'full' : 'partial') : 'none';
    return { failure, sight, hasLosses: sight === 'full' && hasLosses } as const;
  }

  async #runFirst(instance: Instance, { asked }: Trial, writer?: HistoryWriter): Promise<Omit<Run, 'denied'>> {
    const checker = this.#checker;
    const found: Pick<FirstPass, 'written' | 'image'> = { written: [] };
    const { failure, ...sight } = await this.#started(instance, writer, async () => {
      const failure = await checker.outcome(instance);
      if (failure || checker.baseline?.isJob) return failure;
      // A server removes its pid file when it stops.
      found.written = await instance.written();
      const made = new Set(found.written.filter(({ isNew }) => isNew).map(({ path }) => path));
      found.image = await instance.files({ asked, made });
      return checker.stopping(instance);
    });
    if (failure || !checker.baseline) return { failure };
    const { isJob, processes, ports } = checker.baseline;
    const written = [...found.written, ...(await instance.written())];
    const entries = writer?.current().entries ?? [];
    return { first: { isJob, processes, ports: [...ports.keys()], ...found, ...sight, written, entries } };
  }

  async #runLater(instance: Instance, { restarts }: Trial, writer?: HistoryWriter): Promise<Omit<Run, 'denied'>> {
    const checker = this.#checker;
    const startAndStop = async () => (await checker.outcome(instance)) ?? checker.stopping(instance);
    const { failure } = await this.#started(instance, writer, startAndStop);
    // A job meets only what it has left in a volume.
    const meetsItself = !checker.baseline?.isJob || volumesIn(this.runnable.target).some((mount) => !isReadOnly(mount));
    const canRestart = this.#survivesRestart !== false && this.runnable.hasEngine && meetsItself;
    if (failure || !restarts || !canRestart) return { failure };
    const again = await this.#started(instance, writer, () => checker.outcome(instance));
    return again.failure ? { failure: `started a second time, ${again.failure}`, isSecondStart: true } : {};
  }

  async #runOnce(trial: Trial): Promise<Run> {
    const { runnable } = this;
    const isFirst = !this.#checker.baseline;
    const canWatch = !runnable.plain && !whyNotObservable(isRootless() && !runnable.isOwn);
    const writer = canWatch && (isFirst || trial.isWatched) ? passingHistory() : undefined;
    const instance = await runnable.create(trial.request, trial.user);
    try {
      const ended = await (isFirst ? this.#runFirst(instance, trial, writer) : this.#runLater(instance, trial, writer));
      const entries = writer?.current().entries ?? [];
      const used = isFirst ? undefined : entries.filter(({ isDenied, kind }) => !isDenied && LISTED.includes(kind));
      return { ...ended, denied: entries.filter(({ isDenied }) => isDenied), used };
    } finally {
      await instance.remove();
    }
  }

  async run(trial: Trial): Promise<TrialResult> {
    const { signal } = this.options;
    // The real workload is judged first, since a trial's stand-ins would hide an unsafe mount.
    const refusal = trial.user ? undefined : refusalOf(this.runnable.target, trial.request);
    signal.throwIfAborted();
    let run: Run = refusal ? { failure: refusal, denied: [] } : await this.#runOnce(trial);
    // A check that runs too early can break a service that the engine finds healthy.
    if (run.failure && this.#checker.stopHurrying()) run = await this.#runOnce(trial);
    if (run.first) {
      this.#control = trial;
      this.runnable.plain?.learn(run.first);
    }
    if (run.isSecondStart && this.#control && this.#survivesRestart === undefined) {
      this.#survivesRestart = !(await this.#runOnce({ ...this.#control, restarts: true })).isSecondStart;
      if (!this.#survivesRestart) run = { denied: run.denied, used: run.used };
    }
    signal.throwIfAborted();
    return {
      failure: run.failure,
      denied: run.denied,
      used: run.used,
      first: run.first,
      survivesRestart: this.#survivesRestart,
    };
  }
}
