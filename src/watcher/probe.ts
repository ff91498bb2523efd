// The eBPF probe, which sees every container on this host. Its loader is the small program that probe/ builds.

import { type ChildProcessWithoutNullStreams, spawn } from 'node:child_process';
import { createInterface } from 'node:readline';
import { Refusal } from '../core/oci/refusal.js';
import type { Gap } from '../evidence/gaps.js';
import { errorExcerpt } from '../system/children.js';
import { installationFolder, isStandalone } from '../system/installation.js';
import { exists } from '../system/lookup.js';
import { isRootless } from '../system/proc.js';
import { FIRST_RECENT, RECENT_NAMES, ROLES, type Shape, UNKNOWN_CALL, WATCHED_CALLS } from './calls.js';
import type { Event } from './events.js';
import { eventsOf, pathOfNames, type Raw } from './probe-events.js';

export const loader = () =>
  `${installationFolder()}/${isStandalone ? 'libexec' : 'dist'}/entitle-probe-${process.arch}`;

/** What is known to stand in the probe's way, before trying it. */
export function whyNoProbe(): string | undefined {
  if (!['x64', 'arm64'].includes(process.arch))
    return `the probe is written for x86-64 and arm64, and this is ${process.arch}. Use "entitle why", which has strace`;
  if (!exists(loader())) return 'this build has no probe. Install the Debian package or the tarball of entitled-runc';
  if (isRootless()) return 'only root can load the probe. Run it with sudo';
  return exists('/sys/kernel/btf/vmlinux')
    ? undefined
    : 'this kernel has no BTF. Boot one with CONFIG_DEBUG_INFO_BTF, 5.15 or later';
}

/** The ways to learn of capabilities, best first. With the last, the probe goes on without them. */
export const HOOKS = ['tracepoint', 'fexit', 'kprobe', 'none'];

/** How a probe learns where a container sends to: from every system call, from those on sockets, or from those on UDP sockets. */
type Traffic = 'calls' | 'sockets' | 'udp';

/** As MOST_CALLS in probe/event.h. */
const MOST_CALLS = 512;

/** The fields of `struct call` in probe/event.h. */
function fieldsOf(shape: Shape): string {
  const { role, path = -1, descriptor = -1, source = -1, sourceDescriptor = -1, numbers = [], when = [0, 0] } = shape;
  const bits = numbers.reduce((mask, index) => mask | (1 << index), 0);
  return [ROLES.indexOf(role), path, descriptor, source, sourceDescriptor, bits, ...when].join(' ');
}

type Line = Raw & {
  hook?: string;
  traffic?: Traffic;
  seesRefused?: number;
  names?: string;
  isWhole?: number;
  lost?: number;
  repeats?: number;
  strangers?: true;
  synced?: true;
};

export interface Listener {
  /** A process of this cgroup has a mount namespace of its own. `path` is missing where it is too deep to tell. */
  arrived(cgroup: string, path: string | undefined): void;
  saw(cgroup: string, event: Event): void;
  /** The probe had no room for this many more of the cgroup's events. */
  lost(cgroup: string, count: number): void;
  /** The probe had no room to announce a cgroup, and so passed over its events. */
  overlooked?(): void;
  /** All that had happened a moment ago has now been told. */
  caughtUp?(): void;
}

export type ProbeLike = Pick<
  Probe,
  'hook' | 'seesCapabilities' | 'gaps' | 'ended' | 'ignore' | 'forget' | 'sync' | 'end'
>;

export class Probe {
  /** One of HOOKS. */
  hook = '';
  traffic?: Traffic;
  /** Whether it sees a program that does not start. */
  #seesRefused = false;
  /** Gives the reason, if the loader ends before we end it. */
  readonly ended: Promise<string>;
  readonly #child: ChildProcessWithoutNullStreams;
  readonly #waiting: (() => void)[] = [];
  readonly #losses = new Map<string, number>();
  /** By key, how often each event of this round has happened again. */
  readonly #repeats = new Map<string, number>();
  #round: Raw[] = [];
  /** An event that came as a round ended has its repeats counted in the next. */
  #earlier: Raw[] = [];

  private constructor(private readonly listener: Listener) {
    // Detached, so that Ctrl-C leaves it to us to take its last events.
    this.#child = spawn(loader(), { env: {}, detached: true });
    let errors = '';
    this.#child.stdin.on('error', () => {});
    this.#child.stderr.on('data', (chunk) => {
      errors = (errors + chunk).slice(-4000);
    });
    createInterface(this.#child.stdout).on('line', (line) => line.endsWith('}') && this.#read(JSON.parse(line)));
    this.ended = new Promise((resolve) => {
      this.#child.on('error', ({ message }) => resolve(message)).on('close', () => resolve(errors));
    });
  }

  static async start(listener: Listener, hooks: readonly string[] = HOOKS, isLight = false): Promise<Probe> {
    const lack = whyNoProbe();
    if (lack) throw new Refusal(lack);
    const probe = new Probe(listener);
    for (let number = FIRST_RECENT; number < MOST_CALLS; number++)
      probe.#order(`name ${number} ${RECENT_NAMES[number - FIRST_RECENT] ?? UNKNOWN_CALL}`);
    for (const [name, shape] of WATCHED_CALLS) probe.#order(`call ${name} ${fieldsOf(shape)}`);
    if (isLight) probe.#order('light');
    await probe.#ask(`start ${hooks.join(' ')}`);
    if (probe.hook) return probe;
    throw new Refusal(
      `this kernel does not take the probe${errorExcerpt(await probe.ended)}. It needs Linux 5.15 or later, with eBPF tracing${isLight ? ', and for --light either Linux 6.3 or CONFIG_KPROBE_EVENTS' : ''}`,
    );
  }

  #order = (line: string) => this.#child.stdin.write(`${line}\n`);

  #ask(order: string): Promise<unknown> {
    this.#order(order);
    return Promise.race([new Promise<void>((resolve) => this.#waiting.push(resolve)), this.ended]);
  }

  #read(line: Line): void {
    const { cgroup, names, lost, repeats } = line;
    if (names !== undefined) this.listener.arrived(cgroup, line.isWhole ? pathOfNames(names) : undefined);
    else if (lost !== undefined) this.#noteLosses(cgroup, lost);
    else if (repeats !== undefined) this.#repeats.set(line.key, repeats);
    else if (line.strangers) this.listener.overlooked?.();
    else if (cgroup) this.#round.push(line);
    else this.#endRound();
    this.hook ||= line.hook ?? '';
    this.traffic ??= line.traffic;
    this.#seesRefused ||= Boolean(line.seesRefused);
    if (line.hook || line.synced) this.#waiting.shift()?.();
  }

  #noteLosses(cgroup: string, total: number): void {
    const more = total - (this.#losses.get(cgroup) ?? 0);
    this.#losses.set(cgroup, total);
    if (more > 0) this.listener.lost(cgroup, more);
  }

  #endRound(): void {
    const [round, repeats] = [this.#round, this.#repeats];
    const tell = (raw: Raw, first: number) => {
      const count = first + (repeats.get(raw.key) ?? 0);
      repeats.delete(raw.key);
      for (const event of count ? eventsOf(raw, count) : []) this.listener.saw(raw.cgroup, event);
    };
    for (const raw of round) tell(raw, 1);
    for (const raw of this.#earlier) tell(raw, 0);
    repeats.clear();
    [this.#earlier, this.#round] = [round, []];
    this.listener.caughtUp?.();
  }

  get seesCapabilities(): boolean {
    return this.hook !== 'none';
  }

  /** What it cannot see of any container. */
  get gaps(): Gap[] {
    const { seesCapabilities, traffic } = this;
    const gaps = [
      !seesCapabilities && 'capability',
      traffic !== 'calls' && 'light',
      traffic === 'udp' && 'light-tcp',
      !this.#seesRefused && 'light-exec',
    ] as const;
    return gaps.filter((gap) => gap !== false);
  }

  ignore = (cgroup: string) => void this.#order(`ignore ${cgroup}`);

  forget(cgroup: string): void {
    this.#losses.delete(cgroup);
    this.#order(`forget ${cgroup}`);
  }

  /** Returns once the listener has been told all that happened before the call. */
  sync = () => this.#ask('sync');

  async end(): Promise<void> {
    await this.sync();
    this.#child.stdin.end();
    await this.ended;
  }
}
