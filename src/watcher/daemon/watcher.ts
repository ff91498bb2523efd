// The host's one watcher. It only reads: nothing that a container does ever waits for it.
import type { Logger } from 'pino';
import { messageOf } from '../../core/oci/refusal.js';
import type { Policy } from '../../core/policy/policy.js';
import { sidecarTrouble } from '../../runtime/sidecar/egress/notes.js';
import { startTimeOf } from '../../system/proc.js';
import { driftOnHost, pruneConfinements } from '../confinements.js';
import { WatchedContainer } from '../container.js';
import type { Event } from '../events.js';
import { allContainers, containerAt, type Found, identify, ownRoots, stateFoldersOf } from '../identity.js';
import type { Listener, ProbeLike } from '../probe.js';
import { pruneEvents } from '../reporting/event-files.js';
import type { Census } from '../reporting/metrics.js';
import type { Outputs } from '../reporting/outputs.js';
import { userOfCgroup } from '../rootless/owners.js';
import type { Users } from '../rootless/users.js';
import { Followed } from './followed.js';
import type { Histories } from './histories.js';

/** A cgroup that is not yet known for a container's. */
interface Arrival {
  path: string;
  since: number;
  /** When it is next looked for. */
  due: number;
  events: Event[];
  lost: number;
}

/** A runtime has written a container's state before its first instruction, so a cgroup with events and no state is no container's. */
const PATIENCE_MS = 1000;
const MOST_WAITING = 2048;
const ARRIVAL_MS = 600_000;

export class Watcher implements Listener {
  probe?: ProbeLike;
  /** Missing in the part that runs as a user. */
  users?: Users;
  readonly #arrivals = new Map<string, Arrival>();
  readonly #byCgroup = new Map<string, Followed>();
  /** By id and first process, as a restart is another run. */
  readonly #followed = new Map<string, Followed>();
  #began = Number.POSITIVE_INFINITY;
  #timer?: NodeJS.Timeout;

  constructor(
    private readonly histories: Histories,
    private policy: Policy,
    private readonly otherRoots: readonly string[],
    private readonly log: Logger,
    private readonly outputs: Outputs,
  ) {
    this.usePolicy(policy);
  }

  usePolicy(policy: Policy): void {
    this.policy = policy;
    this.outputs.auditLog = policy.auditLog;
    for (const one of this.#followed.values()) this.#guarded(one.following.id, () => one.usePolicy(policy));
  }

  census(): Census {
    const all = [...this.#followed.values()];
    const countOf = (has: (one: Followed) => unknown) => all.filter(has).length;
    return {
      containers: all.length,
      unconfined: {
        none: countOf(({ following }) => !following.container.entitlements.length),
        bypassed: countOf(({ isBypassed }) => isBypassed),
        loosened: driftOnHost().drifts.flatMap(({ losses }) => losses).length,
      },
      sidecarsDown: countOf(
        ({ following }) => following.container.entitlements.length && sidecarTrouble(following.id)?.isDown,
      ),
      faultyAuditLists: countOf(({ audits }) => audits?.problems.length),
    };
  }

  prune(): void {
    pruneEvents();
    pruneConfinements([...this.#followed.values()].map(({ following }) => following.named.identity));
  }

  /** Tells the repeats that have been folded so far. */
  flushEvents(): void {
    for (const { events } of this.#followed.values()) events.flush(true);
  }

  get containers(): number {
    return this.#followed.size;
  }

  /** Takes up the containers that were there before the probe. */
  begin(probe: ProbeLike, began: number): void {
    [this.probe, this.#began] = [probe, began];
    // Which of a user's containers can be seen shows only when root hands them over.
    if (!this.users) return;
    const running = allContainers(ownRoots(this.otherRoots)).map((found) => ({
      found,
      born: Number(startTimeOf(found.state.pid)),
    }));
    // In the order of their starts, as each is compared with its workload's last.
    for (const { found } of running.filter(({ born }) => born).sort((a, b) => a.born - b.born))
      this.#guarded(found.id, () => this.#follow(found));
  }

  #failed(container: string, error: unknown): undefined {
    this.log.error({ container, reason: messageOf(error) }, 'a container could not be followed');
  }

  /** What one container does must not end the watching of all others. */
  #guarded<T>(container: string, work: () => T): T | undefined {
    try {
      return work();
    } catch (error) {
      return this.#failed(container, error);
    }
  }

  /** Null for a container that has no history. */
  #follow(found: Found): Followed | null {
    const { id, state } = found;
    const key = `${id} ${state.pid}`;
    const known = this.#followed.get(key);
    if (known) return known;
    const container = new WatchedContainer(state);
    const named = identify(found, container.enforced);
    if (!named) return null;
    const { writer, changed, release } = this.histories.open(named.identity);
    const isFromStart = !(Number(container.born) < this.#began);
    const failed = (error: unknown) =>
      this.log.error({ container: id, reason: messageOf(error) }, 'an event could not be read or logged');
    const { seesCapabilities = false, gaps = [] } = this.probe ?? {};
    const sight = { isFromStart, seesCapabilities, isLight: gaps.includes('light') };
    const { outputs, policy } = this;
    const followed = new Followed(
      { id, named, container, sight, gaps, writer, outputs, changed, release, failed },
      policy,
    );
    this.#followed.set(key, followed);
    this.log.info({ container: named.container, workload: named.identity, isFromStart }, 'following');
    return followed;
  }

  /** Gives whether the cgroup is a rootless container's, and so is none of this watcher's. */
  #handOver(cgroup: string, { path, events, lost }: Arrival, roots: readonly string[]): boolean {
    const user = this.users && userOfCgroup(path);
    if (!user || stateFoldersOf(path, roots).length) return false;
    this.#arrivals.delete(cgroup);
    if (!this.users?.take(user, cgroup, path)) this.probe?.forget(cgroup);
    this.lost(cgroup, lost);
    for (const event of events) this.saw(cgroup, event);
    return true;
  }

  #identify(cgroup: string, arrival: Arrival, roots: readonly string[]): void {
    if (this.#handOver(cgroup, arrival, roots)) return;
    const { path, events, since, lost } = arrival;
    const isOthers = /conmon/.test(path) || (this.users && /user@/.test(path));
    const [now, hasRun] = [Date.now(), events.length > 0];
    const found = containerAt(path, roots, hasRun && Boolean(this.users));
    const followed = found && this.#guarded(found.id, () => this.#follow(found));
    // Creating a container takes a few hundredths of a second, and most are gone soon after they end.
    arrival.due = now + Math.max(5, (now - since) / 10);
    // On a slow machine, the runtime's own events can come seconds before the state.
    const mayCome = !hasRun || (!isOthers && stateFoldersOf(path, roots).length > 0);
    if (!found && now - since < (mayCome ? ARRIVAL_MS : PATIENCE_MS)) return;
    this.#arrivals.delete(cgroup);
    if (!followed) {
      const wasContainer = followed === undefined && (found || /[0-9a-f]{64}(?:\.scope)?$/.test(path)) && !isOthers;
      if (hasRun && wasContainer) this.overlooked();
      if (hasRun || found) this.probe?.ignore(cgroup);
      else this.probe?.forget(cgroup);
      return;
    }
    followed.cgroups.add(cgroup);
    this.#byCgroup.set(cgroup, followed);
    this.lost(cgroup, lost);
    for (const event of events) this.saw(cgroup, event);
  }

  #identifyAll = (isAll = false): void => {
    clearTimeout(this.#timer);
    if (!this.#arrivals.size) return;
    const roots = ownRoots(this.otherRoots);
    for (const [cgroup, arrival] of this.#arrivals)
      if (isAll || arrival.due <= Date.now()) this.#identify(cgroup, arrival, roots);
    const next = [...this.#arrivals.values()].reduce((soonest, { due }) => Math.min(soonest, due), Date.now() + 1000);
    this.#timer = setTimeout(this.#identifyAll, Math.max(1, next - Date.now())).unref();
  };

  arrived(cgroup: string, path: string | undefined): void {
    if (this.#byCgroup.has(cgroup) || this.#arrivals.has(cgroup) || this.users?.partWith(cgroup)) return;
    if (path) this.#arrivals.set(cgroup, { path, since: Date.now(), due: 0, events: [], lost: 0 });
    else this.probe?.ignore(cgroup);
    if (this.probe) this.#identifyAll();
  }

  saw(cgroup: string, event: Event): void {
    const [followed, arrival] = [this.#byCgroup.get(cgroup), this.#arrivals.get(cgroup)];
    if (followed) this.#guarded(followed.following.id, () => followed.see(event));
    else this.users?.partWith(cgroup)?.saw(cgroup, event);
    if (!arrival) return;
    if (!arrival.events.length) Object.assign(arrival, { since: Date.now(), due: 0 });
    if (arrival.events.length < MOST_WAITING) arrival.events.push(event);
    else arrival.lost += event.count;
  }

  lost(cgroup: string, count: number): void {
    const [followed, arrival] = [this.#byCgroup.get(cgroup), this.#arrivals.get(cgroup)];
    followed?.lost(count);
    this.users?.partWith(cgroup)?.lost(cgroup, count);
    if (arrival) arrival.lost += count;
  }

  overlooked(): void {
    this.histories.record.missed++;
    this.outputs.metrics?.lost('probe', 1);
  }

  caughtUp(): void {
    if (this.probe) this.#identifyAll();
  }

  /** Brings every history up to now, and lets go of the containers that have ended. `isAll`: nothing is left waiting. */
  async settle(isAll: boolean): Promise<void> {
    const ended = [...this.#followed].filter(([, followed]) => !followed.isAlive);
    // Their last events are still in the kernel.
    if (isAll || ended.length) await this.probe?.sync();
    this.#identifyAll(isAll);
    // Side by side, as one container's files may be slow.
    await Promise.all(
      [...this.#followed].map(async ([key, followed]) => {
        const hasEnded = ended.some(([other]) => other === key);
        await followed.settle(isAll || hasEnded).catch((error) => this.#failed(followed.following.id, error));
        followed.events.flush(hasEnded);
        if (hasEnded) this.#letGo(key, followed);
      }),
    );
  }

  #letGo(key: string, { following, cgroups }: Followed): void {
    following.writer.history.stops++;
    following.changed();
    following.release();
    this.#followed.delete(key);
    for (const cgroup of cgroups) {
      this.#byCgroup.delete(cgroup);
      this.probe?.forget(cgroup);
    }
  }
}
