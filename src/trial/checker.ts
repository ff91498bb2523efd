// Whether a container does its job. The first one that does shows what to expect of all the others.
import { setTimeout as sleep } from 'node:timers/promises';
import type { Seen } from '../evidence/trial.js';
import { errorExcerpt } from '../system/children.js';
import { checkOutside, listeningIn, processorSeconds, RESPONSES, responseOf } from './liveness.js';
import type { HealthCheck, Instance, Look, Runnable } from './runnable.js';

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

/** A service that keeps changing or working counts as settled after this long. */
const MOST_SETTLING = 10;
/** How long a service gets for an exposed port while it sleeps, or listens on none. It gets half of its time for a published one. */
const PORT_PATIENCE = 20;
/** A worker shows no sign of life but that it goes on running for this long. */
const WORKER_MS = 2000;
/** An engine may wait half a minute before its first check. Beyond this, we wait only until the service has settled. */
const MOST_DELAY = 10;
/** Below this share of a processor, a service is idle. */
const IDLE = 0.2;

const keyOf = ({ user, program }: Seen) => `${program} as ${user}`;
const lasting = (before: readonly Seen[], now: readonly Seen[]) =>
  now.filter((one) => before.some((other) => other.pid === one.pid && keyOf(other) === keyOf(one)));

/** One wait for a container. Its times are in seconds from the start. */
interface Wait {
  instance: Instance;
  over: AbortSignal;
  health?: HealthCheck;
  elapsed(): number;
  /** When it first listened. */
  listened?: number;
  /** What its check last said, if that failed. */
  checkFailure?: string;
}

export class TrialChecker {
  #baseline?: Baseline;
  /** Whether a health check has run earlier than the engine would have, and whether it must never do so. */
  #hasHurried = false;
  #isPatient = false;

  constructor(
    private readonly runnable: Pick<Runnable, 'ports' | 'published'>,
    private readonly options: TrialOptions,
  ) {}

  get baseline(): Baseline | undefined {
    return this.#baseline;
  }

  /** From now on, runs no health check early. Returns whether that could make a first pass of what has failed. */
  stopHurrying(): boolean {
    const helps = !this.#baseline && this.#hasHurried && !this.#isPatient;
    this.#isPatient ||= helps;
    return helps;
  }

  #pause = (milliseconds: number) => sleep(milliseconds, undefined, { signal: this.options.signal }).catch(() => {});

  #delayOf(health: HealthCheck | undefined): number {
    return !health || this.options.check || (health.delay > MOST_DELAY && !this.#isPatient) ? 0 : health.delay;
  }

  async #checkFailure({ instance, health, over, elapsed }: Wait, look: Look) {
    const { check, checkOutside: isOutside } = this.options;
    const byUser = (command: string) =>
      isOutside ? checkOutside(look, command, over) : instance.exec(['/bin/sh', '-c', command], over);
    const run = check ? () => byUser(check) : health && (() => health.run(instance, look, over));
    if (!run) return undefined;
    if (elapsed() < this.#delayOf(health)) return 'its health check was not yet due';
    this.#hasHurried ||= !check && elapsed() < (health?.delay ?? 0);
    const { exitCode, output } = await run();
    if (exitCode === 0) return undefined;
    return `the ${check ? '' : 'health '}check ${exitCode === undefined ? 'did not end' : `still exited ${exitCode}`}${errorExcerpt(output)}`;
  }

  /** Those of the workload's ports that it listens on. Nothing where that cannot be seen. */
  async #listening({ instance, over }: Wait, look: Look): Promise<string[] | undefined> {
    const { ports = [] } = this.runnable;
    const all = ports.length ? await listeningIn(instance, look, over) : undefined;
    return all && ports.filter((port) => all.includes(port));
  }

  async #responses(ports: readonly string[], { address }: Look): Promise<Map<string, number>> {
    const ranks = ports.map(async (port): Promise<[string, number]> => {
      const isAsked = address && port.endsWith('/tcp') && this.#baseline?.ports.get(port) !== 0;
      return [port, isAsked ? await responseOf(address, Number.parseInt(port, 10), 2000) : 0];
    });
    return new Map(await Promise.all(ranks));
  }

  /** What is not yet as in the baseline. A passing check with dead workers is no pass. */
  async #shortfall(baseline: Baseline, wait: Wait, look: Look): Promise<string | undefined> {
    const { instance } = wait;
    const listening = baseline.ports.size ? ((await this.#listening(wait, look)) ?? []) : [];
    const silent = [...baseline.ports.keys()].find((port) => !listening.includes(port));
    if (silent) return `nothing listens on ${silent}`;
    const responses = await this.#responses(listening, look);
    for (const [port, usual] of baseline.ports) {
      const rank = responses.get(port) ?? 0;
      if (rank < usual) return `${port} ${RESPONSES[rank]}, where it usually ${RESPONSES[usual]}`;
    }
    const isWorker = !baseline.ports.size && !this.options.check && !wait.health;
    const alive = lasting(
      await instance.processes(),
      await this.#pause(isWorker ? WORKER_MS : 100).then(() => instance.processes()),
    ).map(keyOf);
    const missing = baseline.processes.map(keyOf).find((key) => !alive.includes(key));
    return missing ? `there is no ${missing}, as there usually is` : this.#checkFailure(wait, look);
  }

  /** Watches a service for a moment. Gives its lasting processes, and whether nothing about it changed meanwhile. */
  async #moment(wait: Wait, look: Look, ports: readonly string[] | undefined) {
    const [before, worked, since] = [await wait.instance.processes(), processorSeconds(look), wait.elapsed()];
    await this.#pause(SETTLE_MS);
    const share = ((processorSeconds(look) ?? 0) - (worked ?? 0)) / (wait.elapsed() - since);
    const [after, listening] = [await wait.instance.processes(), await this.#listening(wait, look)];
    const processes = lasting(before, after);
    const isSame = processes.length === Math.max(before.length, after.length) && listening?.length === ports?.length;
    return { processes, listening, isStill: isSame && share < IDLE };
  }

  /** Makes a running service the baseline, once it has settled. Until then it gives what is lacking. */
  async #learn(wait: Wait, look: Look): Promise<string | undefined> {
    const { ports = [], published = [] } = this.runnable;
    const isChecked = Boolean(this.options.check ?? wait.health);
    if (!isChecked && !ports.length) return 'it still ran. A service with no health check and no port needs --check';
    const first = await this.#listening(wait, look);
    if (!first && !isChecked) return 'its ports cannot be seen from here. Give a --check';
    // A database's check may pass on the server that only sets it up.
    const half = this.options.timeout / 2;
    // A worker may have the image of a server, and so its exposed ports.
    const mayNeverListen = (isChecked || !published.length) && wait.elapsed() > Math.min(PORT_PATIENCE, half);
    const silence = `nothing listens on ${ports.join(', ')}. Give a --check if that is right`;
    if (first?.length === 0 && !mayNeverListen) return silence;

    wait.listened ??= wait.elapsed();
    const { processes, listening = [], isStill } = await this.#moment(wait, look, first);
    if (!processes.length) return 'it ended';
    const waited = wait.elapsed() - wait.listened;
    const patience = Math.min(1, this.options.timeout / 60);
    // A check that has failed says more than a moment's unrest.
    if (!isStill && waited < MOST_SETTLING * patience) return wait.checkFailure ?? 'it had not settled';
    // A server that is slow to start is busy meanwhile.
    if (!isStill && !isChecked && !listening.length && wait.elapsed() < 1.5 * half) return silence;
    const missing = first ? ports.filter((port) => !listening.includes(port)) : [];
    const isSleeping = missing.length > 0 && processes.some(({ program }) => program === 'sleep');
    if (isSleeping && waited < PORT_PATIENCE * patience) return `nothing listens on ${missing.join(', ')}`;
    if (missing.some((port) => published.includes(port)) && wait.elapsed() < half)
      return `nothing listens on ${missing.join(', ')}`;

    wait.checkFailure = await this.#checkFailure(wait, look);
    if (wait.checkFailure) return wait.checkFailure;
    const responses = await this.#responses(listening, look);
    // The check may have passed only because a process that sets the service up has just ended.
    const staying = lasting(processes, await wait.instance.processes());
    if (!staying.length) return 'it ended';
    this.#baseline = { isJob: false, ports: responses, processes: staying, seconds: wait.elapsed() - SETTLE_MS / 1000 };
    return undefined;
  }

  /** Waits until a started container has done its job or is ready for it. Gives the failure if it never is. */
  async outcome(instance: Instance): Promise<string | undefined> {
    const { timeout, signal } = this.options;
    const [since, health] = [Date.now(), await instance.healthCheck()];
    // Far longer than usual is a failure too, and waiting for the whole timeout each time would take minutes.
    const seconds = Math.ceil(
      this.#baseline
        ? Math.min(timeout, 5 + 4 * this.#baseline.seconds)
        : timeout + (this.#isPatient ? this.#delayOf(health) : 0),
    );
    // Not AbortSignal.any: on Node 20 it lets a timeout be collected before it fires.
    const over = new AbortController();
    const abort = () => over.abort();
    const timer = setTimeout(abort, signal.aborted ? 0 : seconds * 1000);
    signal.addEventListener('abort', abort);
    try {
      return await this.#await(
        { instance, health, over: over.signal, elapsed: () => (Date.now() - since) / 1000 },
        seconds,
      );
    } finally {
      clearTimeout(timer);
      signal.removeEventListener('abort', abort);
    }
  }

  async #await(wait: Wait, seconds: number) {
    const { signal, check } = this.options;
    const { instance, over } = wait;
    const { baseline } = this;
    let lack = 'it still ran';
    for (let pause = 50; !over.aborted; await this.#pause(pause), pause = Math.min(pause * 1.3, 300)) {
      const look = await instance.look();
      if (!look.isRunning) {
        if (look.exitCode !== 0 || check || baseline?.isJob === false)
          return `it exited ${look.exitCode}${errorExcerpt(await instance.output())}`;
        this.#baseline ??= { isJob: true, ports: new Map(), processes: [], seconds: wait.elapsed() };
        return undefined;
      }
      if (baseline?.isJob) continue;
      const found = await (baseline ? this.#shortfall(baseline, wait, look) : this.#learn(wait, look));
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
