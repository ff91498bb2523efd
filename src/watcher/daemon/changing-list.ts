// Judging a container's uses by the list of destinations that it had at the time, which "entitle allow" may change.
import type { InForce } from '../../core/plan/plan.js';
import type { ObservedAccess } from '../../evidence/use.js';
import { changedListOf, isDestination, withList } from '../../runtime/sidecar/egress/present.js';

type Collect = (observed: ObservedAccess) => void;

export class ChangingList {
  entitlements: InForce[];
  #collect: Collect;
  #earlier?: { collect: Collect; until: number };
  /** By its destination, when each time limit runs out. */
  #limits = new Map<string, number>();

  constructor(
    private readonly id: string,
    private readonly own: InForce[],
    private readonly collectorFor: (entitlements: readonly InForce[]) => Collect,
  ) {
    this.entitlements = own;
    this.#collect = collectorFor(own);
    this.refresh();
    this.#earlier = undefined;
  }

  readonly collect: Collect = (observed) => {
    const earlier = this.#earlier;
    (earlier && (observed.time ?? Date.now()) < earlier.until ? earlier.collect : this.#collect)(observed);
  };

  /** Gives the destinations whose time has run out since the last call. */
  refresh(): string[] {
    const changed = this.own.some(isDestination) ? changedListOf(this.id) : undefined;
    if (!changed) return [];
    const limits = new Map(
      changed.list.flatMap(({ destination, until }) => (until ? [[destination, until * 1000] as const] : [])),
    );
    const listed = new Set(changed.list.map(({ destination }) => destination));
    const expired = [...this.#limits]
      .filter(([text, until]) => until <= Date.now() && !listed.has(text))
      .map(([text]) => text);
    const entitlements = withList(this.own, changed.list);
    this.#limits = limits;
    if (entitlements.map(({ name }) => name).join() !== this.entitlements.map(({ name }) => name).join()) {
      this.#earlier = { collect: this.#collect, until: changed.time };
      [this.entitlements, this.#collect] = [entitlements, this.collectorFor(entitlements)];
    }
    return expired;
  }
}
