// The histories that the watcher has open, and when it saves them.
import { randomUUID } from 'node:crypto';
import type { Logger } from 'pino';
import { messageOf } from '../../core/oci/refusal.js';
import { emptyHistory, HistoryWriter, type Identity } from '../../evidence/history.js';
import type { WatcherRecord } from '../../evidence/records.js';
import { fileOf, type Store } from '../store.js';

/** A kill loses at most this much of a history, and the gap that is shown begins no later than the loss. */
export const SAVE_MS = 5000;
/** A history with nothing new has only its running time to save. */
const IDLE_MS = 300_000;
const MOST_PERIODS = 1000;

interface Open {
  writer: HistoryWriter;
  users: number;
  isChanged: boolean;
  saved: number;
}

export class Histories {
  readonly record: WatcherRecord;
  /** Why the last save failed, if it did. */
  unsaved?: string;
  readonly #open = new Map<string, Open>();
  readonly #period: [number, number] = [Date.now(), Date.now()];

  constructor(
    private readonly store: Store,
    private readonly log: Logger,
  ) {
    store.prepare();
    this.record = store.openRecord();
    this.record.id ??= randomUUID();
    this.record.periods = [...this.record.periods.slice(1 - MOST_PERIODS), this.#period];
  }

  /** Each call needs a `release`. */
  open(workload: Identity) {
    const key = fileOf(workload);
    let open = this.#open.get(key);
    if (!open) {
      const stored = this.store.open(workload);
      if (stored === null) this.record.damaged++;
      if (stored === null) this.log.warn({ workload }, 'its history is damaged, and was put aside');
      open = { writer: new HistoryWriter(stored ?? emptyHistory(workload)), users: 0, isChanged: true, saved: 0 };
      this.#open.set(key, open);
    }
    const own = open;
    own.users++;
    const changed = () => {
      own.isChanged = true;
    };
    return { writer: own.writer, changed, release: () => own.users-- };
  }

  forget(workload: Identity): void {
    // The file first, so that a failure leaves the history whole.
    this.store.forget(workload);
    this.#open.get(fileOf(workload))?.writer.clear();
  }

  /** `isAll`: also those that have only run for longer. What cannot be saved stays in memory, and is tried again. */
  save(isAll: boolean): void {
    const now = Date.now();
    const before = this.unsaved;
    this.unsaved = undefined;
    const attempt = (write: () => void) => {
      try {
        write();
      } catch (error) {
        this.unsaved = messageOf(error);
      }
    };
    for (const [key, open] of this.#open) {
      const isDue = open.isChanged || isAll || !open.users || now - open.saved > IDLE_MS;
      if (!isDue) continue;
      attempt(() => {
        const history = open.writer.current();
        if (open.users || history.entries.length || history.starts) this.store.save(history);
        Object.assign(open, { isChanged: false, saved: now });
        if (!open.users) this.#open.delete(key);
      });
    }
    // While a history cannot be saved, its events are not safe, and so the watcher does not count as having run.
    if (!this.unsaved) this.#period[1] = now;
    attempt(() => this.store.saveWatcher(this.record));
    if (this.unsaved && !before)
      this.log.error({ reason: this.unsaved }, 'histories cannot be saved, and are kept in memory');
    if (before && !this.unsaved) this.log.info('histories are saved again');
  }

  prune = () => this.store.prune(new Set(this.#open.keys()));
}
