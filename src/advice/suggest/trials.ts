// The trials of one workload, and what they showed.
import { isReadOnly, isVolume } from '../../edits/mounts/kinds.js';
import { isRefusal } from '../../oci/refusal.js';
import type { Mount } from '../../oci/spec.js';
import { localHost } from '../../system/facts.js';
import { isRootless } from '../../system/proc.js';
import { TrialChecker, type TrialOptions } from '../../trials/checker.js';
import type { ImageFiles } from '../../trials/image-files.js';
import type { Instance, Runnable, Written } from '../../trials/runnable.js';
import { startWatched } from '../../trials/watched.js';
import { type Entry, type HistoryWriter, passingHistory } from '../../watch/history.js';
import { whyNotObservable } from '../../watch/observe.js';
import { type Input, preview } from '../../workloads/input.js';
import { DenialCollector } from '../why/collector.js';

export interface Progress {
  trying(label: string): void;
  tried(label: string, failure: string | undefined): void;
}

/** What the first trial that passed showed. */
export interface FirstTrial {
  entries: Entry[];
  /** How well it was watched: with every use of a capability, by strace, or not at all. */
  sight: 'full' | 'partial' | 'none';
  hasLosses: boolean;
  /** What it changed in its image. */
  written: Written[];
  /** Missing for a job, and where they could not be read. */
  files?: ImageFiles;
}

const SECOND_START = 'started a second time, ';

export interface Way {
  user?: string;
  isWatched?: boolean;
}

export class Trials {
  readonly checker: TrialChecker;
  first: FirstTrial = { entries: [], sight: 'none', hasLosses: false, written: [] };
  /** What the latest trial was denied, if it was watched. */
  denied: Entry[] = [];
  /** Whether each later trial also starts the container a second time, on what the first run left. */
  restarts: boolean;
  readonly hasData: boolean;
  /** Paths of which the first trial is to tell whether the image has them as files. */
  asked: string[] = [];

  /** Whether it survives a second start under the request that it first passed with. Missing until that matters. */
  survivesRestart?: boolean;
  #firstPassed: readonly string[] = [];

  /** `kept` goes into every request. */
  constructor(
    readonly runnable: Runnable,
    readonly kept: readonly string[],
    private readonly options: TrialOptions,
    private readonly progress: Progress,
  ) {
    this.checker = new TrialChecker(runnable, options);
    this.hasData = volumesIn(runnable.input).some((mount) => !isReadOnly(mount));
    this.restarts = this.hasData;
  }

  /** What the real workload shows without a run. A trial's stand-ins would hide an unsafe mount. */
  async refusalOf(request: readonly string[]): Promise<string | undefined> {
    const { input, policy } = this.runnable;
    return preview(input, policy, [...this.kept, ...request].join(',')).then(
      () => undefined,
      (error) => (isRefusal(error) ? error.message : Promise.reject(error)),
    );
  }

  /** Starts it, does `work` and gives the failure. `writer` gets all that it is seen to do meanwhile. */
  async #started(instance: Instance, writer: HistoryWriter | undefined, work: () => Promise<string | undefined>) {
    if (!writer)
      return { failure: (await instance.start()) ?? (await work()), sight: 'none', hasLosses: false } as const;
    const { catalogue } = this.runnable.policy;
    const watch = await startWatched(
      instance,
      ({ entitlements }) => new DenialCollector(entitlements, catalogue, writer).add,
    );
    const failure = await (watch.refusal ?? work().finally(watch.end));
    const unseen = await watch.end();
    const sight = watch.observation ? (watch.observation.isComplete ? 'full' : 'partial') : 'none';
    return { failure, sight, hasLosses: sight === 'full' && unseen.length > 0 } as const;
  }

  async #runFirst(instance: Instance, writer?: HistoryWriter): Promise<string | undefined> {
    const { checker } = this;
    const found: Pick<FirstTrial, 'written' | 'files'> = { written: [] };
    const { failure, ...sight } = await this.#started(instance, writer, async () => {
      const failure = await checker.outcome(instance);
      if (failure || checker.baseline?.isJob) return failure;
      // A server removes its pid file when it stops.
      found.written = await instance.written();
      const made = new Set(found.written.filter(({ isNew }) => isNew).map(({ path }) => path));
      found.files = await instance.files({ asked: this.asked, made });
      return checker.stopping(instance);
    });
    if (failure) return failure;
    const written = [...found.written, ...(await instance.written())];
    this.first = { ...found, ...sight, written, entries: writer?.current().entries ?? [] };
    return undefined;
  }

  async #runLater(instance: Instance, writer?: HistoryWriter): Promise<string | undefined> {
    const { checker } = this;
    const { failure } = await this.#started(
      instance,
      writer,
      async () => (await checker.outcome(instance)) ?? checker.stopping(instance),
    );
    if (
      failure ||
      !this.restarts ||
      this.survivesRestart === false ||
      !this.runnable.hasEngine ||
      checker.baseline?.isJob
    )
      return failure;
    const again = await this.#started(instance, writer, () => checker.outcome(instance));
    return again.failure && SECOND_START + again.failure;
  }

  async #run(request: readonly string[], { user, isWatched }: Way): Promise<string | undefined> {
    const { runnable, checker } = this;
    const isFirst = !checker.baseline;
    const canWatch = !runnable.plain && !whyNotObservable(isRootless() && !runnable.isOwn);
    const writer = canWatch && (isFirst || isWatched) ? passingHistory() : undefined;
    const instance = await runnable.create([...this.kept, ...request], user);
    try {
      return await (isFirst ? this.#runFirst(instance, writer) : this.#runLater(instance, writer));
    } finally {
      this.denied = writer?.current().entries.filter(({ isDenied }) => isDenied) ?? [];
      await instance.remove();
    }
  }

  /** Runs the workload under `request`. Returns the failure that it saw, or nothing if it passed. */
  async attempt(request: readonly string[], label: string, way: Way = {}): Promise<string | undefined> {
    const { checker, options, progress } = this;
    progress.trying(label);
    this.denied = [];
    const isFirst = !checker.baseline;
    let failure = way.user ? undefined : await this.refusalOf(request);
    options.signal.throwIfAborted();
    failure ??= await this.#run(request, way);
    // A check that runs too early can break a service that the engine finds healthy.
    if (failure && !checker.baseline && checker.hasHurried && !checker.isPatient) {
      checker.isPatient = true;
      failure = await this.#run(request, way);
    }
    if (isFirst && !failure) this.#firstPassed = request;
    if (failure?.startsWith(SECOND_START) && this.survivesRestart === undefined) {
      const { denied } = this;
      this.survivesRestart = !(await this.#run(this.#firstPassed, {}))?.startsWith(SECOND_START);
      this.denied = denied;
      if (!this.survivesRestart) failure = undefined;
    }
    options.signal.throwIfAborted();
    progress.tried(label, failure);
    return failure;
  }
}

export function volumesIn({ spec, folder, facts }: Input): Mount[] {
  const host = { ...localHost(folder), ...facts };
  return spec.mounts?.filter((mount) => isVolume(mount, { spec, host, edits: [] })) ?? [];
}
