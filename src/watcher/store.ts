// The histories on this host's disk, and the times at which its watcher ran. Each file is replaced whole or not at all.

import { createHash } from 'node:crypto';
import { accessSync, chmodSync, constants, renameSync } from 'node:fs';
import { messageOf, Refusal } from '../core/oci/refusal.js';
import type { History, Identity } from '../evidence/history.js';
import { NewerFormat, readHistory, readWatcherRecord } from '../evidence/read.js';
import { NO_RECORD, type Records, type WatcherRecord, workloadKey } from '../evidence/records.js';
import { codeOf, makeFolder, readRegular, removeIfPresent, replaceFile, textOf } from '../system/files.js';
import { namesIn } from '../system/lookup.js';
import { askWatcher } from './control.js';
import { readableFolder } from './folders.js';
import { MOST_BYTES, prune } from './prune.js';

const WATCHER_FILE = 'watcher.json';

export const fileOf = (workload: Identity) =>
  `${createHash('sha256').update(workloadKey({ workload })).digest('hex').slice(0, 32)}.json`;

/** With neither field, there is no such file, or none that this user may read. */
type Read<T> = { value?: T; fault?: string; isNewer?: boolean };

const isHistoryFile = (name: string) => /^[0-9a-f]{32}\.json$/.test(name);

export class Store {
  constructor(readonly folder = readableFolder('history')) {}

  /** False for a user who has none, where root has histories. */
  get isReadable(): boolean {
    try {
      accessSync(this.folder, constants.R_OK);
      return true;
    } catch (error) {
      return codeOf(error) === 'ENOENT';
    }
  }

  #read<T>(name: string, read: (text: string) => T): Read<T> {
    try {
      return { value: read(textOf(readRegular(`${this.folder}/${name}`, { limit: MOST_BYTES }))) };
    } catch (error) {
      if (codeOf(error) === 'ENOENT' || codeOf(error) === 'EACCES') return {};
      return { fault: messageOf(error), isNewer: error instanceof NewerFormat };
    }
  }

  #history(name: string): Read<History> {
    const read = this.#read(name, readHistory);
    // The watcher would save it under its right name, and this file could never be forgotten.
    const isMisnamed = read.value && fileOf(read.value.workload) !== name;
    return isMisnamed ? { fault: 'it holds the history of another workload than its name says. Remove it' } : read;
  }

  /** All that can be read, and what is wrong with the rest. One bad file harms only itself. */
  all(): Omit<Records, 'watcher'> {
    const histories = namesIn(this.folder)
      .filter(isHistoryFile)
      .map((name) => ({ name, ...this.#history(name) }));
    const { value: record = NO_RECORD, fault } = this.#read(WATCHER_FILE, readWatcherRecord);
    const faults = [...histories, { name: WATCHER_FILE, fault }].flatMap((one) =>
      one.fault ? [[`${this.folder}/${one.name}`, one.fault] as const] : [],
    );
    return {
      ...{ histories: histories.flatMap(({ value }) => value ?? []), record, isReadable: this.isReadable },
      ...{ damaged: faults.map(([path]) => path), faults: Object.fromEntries(faults) },
    };
  }

  /** For the watcher, which is about to write the file. A damaged one is put aside, and gives null. */
  #take<T>(name: string, { value, fault, isNewer }: Read<T>): T | null | undefined {
    const path = `${this.folder}/${name}`;
    if (isNewer) throw new Refusal(`${path}: ${fault}`);
    if (fault) renameSync(path, `${path}.damaged`);
    return fault ? null : value;
  }

  open = (workload: Identity) => this.#take(fileOf(workload), this.#history(fileOf(workload)));

  openRecord(): WatcherRecord {
    const record = this.#take(WATCHER_FILE, this.#read(WATCHER_FILE, readWatcherRecord));
    // The gaps that it told of are lost, and that is a gap.
    return record ?? { ...NO_RECORD, damaged: record === null ? 1 : 0 };
  }

  #write(name: string, value: unknown): void {
    replaceFile(`${this.folder}/${name}`, JSON.stringify(value), { mode: 0o600 });
  }

  save = (history: History) => this.#write(fileOf(history.workload), history);

  forget(workload: Identity): void {
    for (const end of ['.damaged', '']) removeIfPresent(`${this.folder}/${fileOf(workload)}${end}`);
  }

  /** Removes the histories that cannot be read, and those that were put aside. */
  forgetDamaged(): void {
    const isDamaged = (name: string) => name.endsWith('.damaged') || (isHistoryFile(name) && this.#history(name).fault);
    for (const name of namesIn(this.folder).filter(isDamaged)) removeIfPresent(`${this.folder}/${name}`);
  }

  saveWatcher = (record: WatcherRecord) => this.#write(WATCHER_FILE, record);

  prepare(): void {
    makeFolder(this.folder, 0o700);
    chmodSync(this.folder, 0o700);
  }

  prune = (active: ReadonlySet<string>, now?: number) => prune(this.folder, new Set([...active, WATCHER_FILE]), now);
}

export async function readRecords(store = new Store()): Promise<Records> {
  const watcher = await askWatcher();
  return { ...store.all(), watcher };
}
