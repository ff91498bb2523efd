// One container's events, with repeats folded and floods bounded. The container decides how many there are.
import { counted } from '../../evidence/gaps.js';
import { type EventBody, sortOf } from '../../evidence/security-event.js';

export const PERIOD_MS = 60_000;
/** Of one sort in a period, and as many again that go on from the last. */
export const MOST_NEW = 20;

interface Sort {
  /** Each event that has been told, with how often it has happened since. */
  told: Map<string, EventBody>;
  fresh: number;
  dropped: number;
}

export class Folding {
  readonly #sorts = new Map<string, Sort>();
  #since = Date.now();

  constructor(private readonly tell: (event: EventBody) => void) {}

  /** The first of its like is told at once. */
  add(event: EventBody): void {
    const sort = this.#sorts.get(sortOf(event)) ?? { told: new Map(), fresh: 0, dropped: 0 };
    this.#sorts.set(sortOf(event), sort);
    const key = JSON.stringify([event.message, event.uid, event.parent, event.isFromExec]);
    const earlier = sort.told.get(key);
    if (earlier) earlier.count += event.count;
    else if (sort.fresh === MOST_NEW) sort.dropped += event.count;
    else {
      sort.fresh++;
      sort.told.set(key, { ...event, count: 0, isRepeat: true });
      this.tell(event);
    }
  }

  /** Tells the repeats and what was dropped, once a period is over. `isNow`: without waiting for that. */
  flush(isNow: boolean): void {
    const isOver = Date.now() - this.#since >= PERIOD_MS;
    if (!isOver && !isNow) return;
    if (isOver) this.#since = Date.now();
    for (const [name, sort] of this.#sorts) {
      const repeated = [...sort.told].filter(([, { count }]) => count);
      for (const [, event] of repeated) {
        this.tell({ ...event });
        event.count = 0;
      }
      const message = `${counted(sort.dropped, `more ${name}`)} came too fast to be told one by one`;
      if (sort.dropped) this.tell({ type: 'dropped', message, count: sort.dropped });
      sort.dropped = 0;
      if (isOver) Object.assign(sort, { told: new Map(repeated.slice(0, MOST_NEW)), fresh: 0 });
    }
  }
}
