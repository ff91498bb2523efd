// The histories on this host's disk, and the times at which its watcher ran. Each file is replaced whole or not at all.
import { createHash } from 'node:crypto';
import { accessSync, chmodSync, constants, readFileSync, renameSync, statSync } from 'node:fs';
import { isRefusal, Refusal } from '../core/oci/refusal.js';
import type { Records, WatcherRecord } from '../evidence/coverage.js';
import { DAY_MS, HISTORY_VERSION, type History, type Identity, MOST_DAYS } from '../evidence/history.js';
import { fromVersion1, type Version1Entry } from '../evidence/version-1.js';
import { codeOf, discard, makeFolder, removeIfPresent, replaceFile } from '../system/files.js';
import { namesIn } from '../system/lookup.js';
import { askWatcher } from './control.js';

export const STORE = '/var/lib/entitled-runc/history';
const WATCHER_FILE = 'watcher.json';
const WATCHER_VERSION = 1;
const MOST_BYTES = 64 * 2 ** 20;
const MOST_HISTORIES = 2000;

export const fileOf = ({ engine, name, image }: Identity) =>
  `${createHash('sha256')
    .update(JSON.stringify([engine, name, image]))
    .digest('hex')
    .slice(0, 32)}.json`;

const isHistoryFile = (name: string) => /^[0-9a-f]{32}\.json$/.test(name);

export class Store {
  constructor(readonly folder = STORE) {}

  /** False for any user but root, where there are histories. */
  get isReadable(): boolean {
    try {
      accessSync(this.folder, constants.R_OK);
      return true;
    } catch (error) {
      return codeOf(error) === 'ENOENT';
    }
  }

  /** Null for a file that is not what we wrote, which `open` says by returning that or by throwing. */
  #read<T extends { version: number }>(name: string, latest: number, open: (value: T) => T | null) {
    const path = `${this.folder}/${name}`;
    try {
      const value: T = JSON.parse(readFileSync(path, 'utf8'));
      if (!(value.version > latest)) return Number.isInteger(value.version) && value.version > 0 ? open(value) : null;
      throw new Refusal(
        `${path} was written by a later release, in version ${value.version} of the format. Upgrade entitled-runc`,
      );
    } catch (error) {
      if (isRefusal(error)) throw error;
      return codeOf(error) === 'ENOENT' || codeOf(error) === 'EACCES' ? undefined : null;
    }
  }

  #history = (name: string) =>
    this.#read<History>(name, HISTORY_VERSION, (history) => {
      const { version, workload, entries, runs } = history;
      if (typeof workload?.name !== 'string' || !Array.isArray(entries) || !Array.isArray(runs)) return null;
      const current = version === 1 ? (entries as Version1Entry[]).map(fromVersion1) : entries;
      return { ...history, version: HISTORY_VERSION, entries: current };
    });

  /** Every history that can be read, and the names of those that cannot. */
  all(): { histories: History[]; damaged: string[] } {
    const read = namesIn(this.folder)
      .filter(isHistoryFile)
      .map((name) => [name, this.#history(name)] as const);
    return {
      histories: read.flatMap(([, history]) => history ?? []),
      damaged: read.filter(([, history]) => history === null).map(([name]) => `${this.folder}/${name}`),
    };
  }

  /** For the watcher, which is about to write it. A damaged one is put aside, and gives null. */
  open(workload: Identity): History | null | undefined {
    const name = fileOf(workload);
    const history = this.#history(name);
    if (history === null) renameSync(`${this.folder}/${name}`, `${this.folder}/${name}.damaged`);
    return history;
  }

  #write(name: string, value: unknown): void {
    replaceFile(`${this.folder}/${name}`, JSON.stringify(value), { mode: 0o600 });
  }

  save = (history: History) => this.#write(fileOf(history.workload), history);

  forget = (workload: Identity) => removeIfPresent(`${this.folder}/${fileOf(workload)}`);

  watcher(): WatcherRecord {
    const record = this.#read<WatcherRecord>(WATCHER_FILE, WATCHER_VERSION, (one) =>
      Array.isArray(one.periods) ? one : null,
    );
    return record ?? { version: WATCHER_VERSION, periods: [], missed: 0, damaged: 0 };
  }

  saveWatcher = (record: WatcherRecord) => this.#write(WATCHER_FILE, record);

  prepare(): void {
    makeFolder(this.folder, 0o700);
    chmodSync(this.folder, 0o700);
  }

  /** Removes what a killed watcher left, what is too old, and the oldest of what is too much. `active` files stay. */
  prune(active: ReadonlySet<string>, now = Date.now()): void {
    const files = namesIn(this.folder)
      .filter((name) => name !== WATCHER_FILE)
      .flatMap((name) => {
        const status = statSync(`${this.folder}/${name}`, { throwIfNoEntry: false });
        return status ? [{ name, size: status.size, time: status.mtimeMs }] : [];
      })
      .sort((a, b) => b.time - a.time);
    let bytes = 0;
    for (const [index, { name, size, time }] of files.entries()) {
      bytes += size;
      const isSurplus = bytes > MOST_BYTES || index >= MOST_HISTORIES || now - time > MOST_DAYS * DAY_MS;
      if (name.includes('.tmp-') || (isSurplus && !active.has(name))) discard(`${this.folder}/${name}`);
    }
  }
}

export async function readRecords(store = new Store()): Promise<Records> {
  const watcher = await askWatcher();
  return { ...store.all(), isReadable: store.isReadable, record: store.watcher(), watcher };
}
