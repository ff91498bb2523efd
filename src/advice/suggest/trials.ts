// The trials of one workload.
import { isReadOnly, isVolume } from '../../edits/mounts/kinds.js';
import { isRefusal } from '../../oci/refusal.js';
import type { Mount } from '../../oci/spec.js';
import { localHost } from '../../system/facts.js';
import { TrialChecker, type TrialOptions } from '../../trials/checker.js';
import type { Instance, Runnable, Written } from '../../trials/runnable.js';
import { type Input, preview } from '../../workloads/input.js';

export interface Progress {
  tried(label: string, failure: string | undefined): void;
}

export class Trials {
  readonly checker: TrialChecker;
  /** What the first trial that passed wrote to its image. */
  written: Written[] = [];
  /** Whether each trial also starts the container a second time, on what the first run left. */
  restarts: boolean;
  readonly hasData: boolean;

  /** `kept` goes into every request. */
  constructor(
    readonly runnable: Runnable,
    readonly kept: readonly string[],
    private readonly options: TrialOptions,
    private readonly progress: Progress,
  ) {
    this.checker = new TrialChecker(runnable.ports, options);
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

  async #run(instance: Instance): Promise<string | undefined> {
    const { checker } = this;
    const isFirst = !checker.baseline;
    const failure = (await instance.start()) ?? (await checker.outcome(instance));
    if (failure) return failure;
    // A server removes its pid file when it stops.
    const whileRunning = isFirst ? await instance.written() : [];
    const unclean = await checker.stopping(instance);
    if (isFirst) this.written = [...whileRunning, ...(await instance.written())];
    if (unclean || !this.restarts || !this.runnable.hasEngine || checker.baseline?.isJob) return unclean;
    const again = (await instance.start()) ?? (await checker.outcome(instance));
    return again && `started a second time, ${again}`;
  }

  /** Runs the workload under `request`. Returns the failure that it saw, or nothing if it passed. */
  async attempt(request: readonly string[], label: string, user?: string): Promise<string | undefined> {
    const { signal } = this.options;
    let failure = user ? undefined : await this.refusalOf(request);
    signal.throwIfAborted();
    if (!failure) {
      const instance = await this.runnable.create([...this.kept, ...request], user);
      try {
        failure = await this.#run(instance);
      } finally {
        await instance.remove();
      }
    }
    signal.throwIfAborted();
    this.progress.tried(label, failure);
    return failure;
  }
}

export function volumesIn({ spec, folder, facts }: Input): Mount[] {
  const host = { ...localHost(folder), ...facts };
  return spec.mounts?.filter((mount) => isVolume(mount, { spec, host, edits: [] })) ?? [];
}
