// Whether a container does its job. The first one that does shows what to expect of all the others.

import { setTimeout as sleep } from 'node:timers/promises';
import { errorExcerpt } from '../system/children.js';
import { checkOutside, listeningIn, RESPONSES, responseOf } from './liveness.js';
import type { Instance, Look, Seen } from './runnable.js';

export interface TrialOptions {
  check?: string;
  checkOutside?: boolean;
  /** In seconds. */
  timeout: number;
  signal: AbortSignal;
}

/** How the workload behaves when it works. */
export interface Baseline {
  isJob: boolean;
  /** For each port that it listens on, how it takes a request: an index of RESPONSES. */
  ports: Map<string, number>;
  processes: Seen[];
  seconds: number;
  stop?: { exitCode?: number; seconds: number };
}

const STOP_SECONDS = 5;
const SETTLE_MS = 700;
const KILLED = 137;

const keyOf = ({ user, program }: Seen) => `${program} as ${user}`;
const lasting = (before: readonly Seen[], now: readonly Seen[]) =>
  now.filter((one) => before.some((other) => other.pid === one.pid && keyOf(other) === keyOf(one)));

export class TrialChecker {
  baseline?: Baseline;

  constructor(
    private readonly ports: readonly string[],
    private readonly options: TrialOptions,
  ) {}

  #pause = (milliseconds: number) => sleep(milliseconds, undefined, { signal: this.options.signal }).catch(() => {});

  async #checkFailure(instance: Instance, look: Look, health: string[] | undefined, over: AbortSignal) {
    const { check, checkOutside: isOutside } = this.options;
    const command = check ? ['/bin/sh', '-c', check] : health;
    if (!command) return undefined;
    const { exitCode, output } = await (check && isOutside
      ? checkOutside(look, check, over)
      : instance.exec(command, over));
    if (exitCode === 0) return undefined;
    return `the ${check ? '' : 'health '}check ${exitCode === undefined ? 'did not end' : `still exited ${exitCode}`}${errorExcerpt(output)}`;
  }

  /** How each of the workload's ports takes a request. Nothing where its ports cannot be seen. */
  async #responses(instance: Instance, look: Look, over: AbortSignal): Promise<Map<string, number> | undefined> {
    const listening = this.ports.length ? await listeningIn(instance, look, over) : undefined;
    const ranks = listening
      ?.filter((port) => this.ports.includes(port))
      .map(async (port): Promise<[string, number]> => {
        const isAsked = look.address && port.endsWith('/tcp') && this.baseline?.ports.get(port) !== 0;
        return [port, isAsked ? await responseOf(look.address ?? '', Number.parseInt(port, 10), 2000) : 0];
      });
    return ranks && new Map(await Promise.all(ranks));
  }

  /** What is not yet as in the baseline. A passing check with dead workers is no pass. */
  async #shortfall(baseline: Baseline, instance: Instance, look: Look, over: AbortSignal): Promise<string | undefined> {
    const responses = baseline.ports.size ? await this.#responses(instance, look, over) : undefined;
    for (const [port, usual] of baseline.ports) {
      const rank = responses?.get(port);
      if (rank === undefined) return `nothing listens on ${port}`;
      if (rank < usual) return `${port} ${RESPONSES[rank]}, where it usually ${RESPONSES[usual]}`;
    }
    const alive = lasting(await instance.processes(), await this.#pause(100).then(() => instance.processes())).map(
      keyOf,
    );
    const missing = baseline.processes.map(keyOf).find((key) => !alive.includes(key));
    return missing && `there is no ${missing}, as there usually is`;
  }

  /** Makes a running service the baseline, once it has settled. Until then it gives what is lacking. */
  async #learn(instance: Instance, look: Look, isChecked: boolean, since: number, over: AbortSignal) {
    const seconds = (Date.now() - since) / 1000;
    if (!isChecked && !this.ports.length)
      return 'it still ran. A service with no health check and no port needs --check';
    const responses = await this.#responses(instance, look, over);
    if (!responses && !isChecked) return 'its ports cannot be seen from here. Give a --check';
    // A database's check may pass on the server that only sets it up.
    const mayNeverListen = isChecked && seconds > Math.min(20, this.options.timeout / 2);
    if (responses?.size === 0 && !mayNeverListen)
      return `nothing listens on ${this.ports.join(', ')}. Give a --check if that is right`;
    const before = await instance.processes();
    await this.#pause(SETTLE_MS);
    const [processes, ports] = [
      lasting(before, await instance.processes()),
      await this.#responses(instance, look, over),
    ];
    if (!processes.length) return 'it ended';
    this.baseline = { isJob: false, ports: ports ?? new Map(), processes, seconds };
    return undefined;
  }

  /** Waits until a started container has done its job or is ready for it. Gives the failure if it never is. */
  async outcome(instance: Instance, baseline = this.baseline): Promise<string | undefined> {
    const { timeout, signal } = this.options;
    // Far longer than usual is a failure too, and waiting for the whole timeout each time would take minutes.
    const seconds = Math.ceil(baseline ? Math.min(timeout, 5 + 4 * baseline.seconds) : timeout);
    // Not AbortSignal.any: on Node 20 it lets a timeout be collected before it fires.
    const over = new AbortController();
    const abort = () => over.abort();
    const timer = setTimeout(abort, signal.aborted ? 0 : seconds * 1000);
    signal.addEventListener('abort', abort);
    try {
      return await this.#await(instance, baseline, seconds, over.signal);
    } finally {
      clearTimeout(timer);
      signal.removeEventListener('abort', abort);
    }
  }

  async #await(instance: Instance, baseline: Baseline | undefined, seconds: number, over: AbortSignal) {
    const { signal, check } = this.options;
    const [since, health] = [Date.now(), await instance.healthCheck()];
    let lack = 'it still ran';
    for (let pause = 50; !over.aborted; await this.#pause(pause), pause = Math.min(pause * 1.3, 500)) {
      const look = await instance.look();
      if (!look.isRunning) {
        if (look.exitCode !== 0 || check || baseline?.isJob === false)
          return `it exited ${look.exitCode}${errorExcerpt(await instance.output())}`;
        this.baseline ??= { isJob: true, ports: new Map(), processes: [], seconds: (Date.now() - since) / 1000 };
        return undefined;
      }
      if (baseline?.isJob) continue;
      const found =
        (await this.#checkFailure(instance, look, health, over)) ??
        (await (baseline
          ? this.#shortfall(baseline, instance, look, over)
          : this.#learn(instance, look, Boolean(check ?? health), since, over)));
      if (!found) return undefined;
      if (!over.aborted) lack = found;
    }
    signal.throwIfAborted();
    const output = await instance.output();
    return `after ${seconds} s ${lack}${output.trim() && `; the workload said${errorExcerpt(output)}`}`;
  }

  /** Stops a service. Gives the failure if it does not end as it usually does. */
  async stopping(instance: Instance): Promise<string | undefined> {
    const { baseline } = this;
    if (!baseline || baseline.isJob) return undefined;
    const [usual, since] = [baseline.stop, Date.now()];
    await instance.stop(usual ? (usual.exitCode === KILLED ? 0 : 3 + 3 * usual.seconds) : STOP_SECONDS);
    const { exitCode } = await instance.look();
    baseline.stop ??= { exitCode, seconds: (Date.now() - since) / 1000 };
    if (!usual || usual.exitCode === KILLED || [0, usual.exitCode].includes(exitCode)) return undefined;
    return `asked to stop, it ${exitCode === KILLED ? 'had to be killed' : `exited ${exitCode}`}${errorExcerpt(await instance.output())}`;
  }
}
