// The events on this host's disk. Each workload has files of its own, so that a flood pushes out no other's.

import { renameSync } from 'node:fs';
import { open } from 'node:fs/promises';
import { isObject } from '../../core/oci/json-value.js';
import { orNothing } from '../../core/oci/refusal.js';
import { EVENT_VERSION, type SecurityEvent } from '../../evidence/security-event.js';
import { appendLine, makeFolder } from '../../system/files.js';
import { namesIn, statusAt } from '../../system/lookup.js';
import { STATE_FOLDER } from '../folders.js';
import { prune } from '../prune.js';
import { fileOf } from '../store.js';

export const EVENTS = `${STATE_FOLDER}/events`;
/** A file of this size takes the place of the workload's earlier one. */
const MOST_BYTES = 2 ** 20;

export function appendEvent(event: SecurityEvent, folder = EVENTS): void {
  // A user can make up any number of workloads, so all of theirs share.
  const [engine, name] = event.user === undefined ? [event.engine, event.workload] : ['user', String(event.user)];
  const path = `${folder}/${fileOf({ engine, name, image: '' })}l`;
  const { size } = statusAt(path) ?? {};
  if (size === undefined) makeFolder(folder, 0o700);
  else if (size >= MOST_BYTES) renameSync(path, `${path}.1`);
  // The line break comes first too, as a full disk may have cut the last line short.
  appendLine(path, `\n${JSON.stringify(event)}\n`, 0o600);
}

export const pruneEvents = () => prune(EVENTS, new Set());

const TEXTS = ['time', 'type', 'workload', 'container', 'containerId', 'message'];

function eventIn(line: string): SecurityEvent | undefined {
  const value: unknown = orNothing(() => JSON.parse(line));
  const isWhole =
    isObject(value) && value.version === EVENT_VERSION && TEXTS.every((key) => typeof value[key] === 'string');
  return isWhole ? (value as unknown as SecurityEvent) : undefined;
}

/** Reads each event once, also while the watcher adds to the files and renames them. */
export class EventReader {
  /** Lines that are damaged, or that a later release wrote. */
  unread = 0;
  /** By a file's inode and birth, how much of it has been read. */
  readonly #offsets = new Map<string, number>();
  /** By its name, how a file looked then. */
  readonly #looks = new Map<string, string>();

  constructor(private readonly folder = EVENTS) {}

  async #newLines(name: string): Promise<string[]> {
    const path = `${this.folder}/${name}`;
    const { ino: seen, size: seenSize } = statusAt(path) ?? {};
    if (this.#looks.get(name) === `${seen} ${seenSize}`) return [];
    const file = await open(path).catch(() => undefined);
    if (!file) return [];
    try {
      const { ino, birthtimeMs, size } = await file.stat();
      const key = `${ino} ${birthtimeMs}`;
      const offset = this.#offsets.get(key) ?? 0;
      const { buffer } = await file.read(Buffer.alloc(Math.max(0, Math.min(size - offset, 2 * MOST_BYTES))), {
        position: offset,
      });
      const end = buffer.lastIndexOf('\n') + 1;
      this.#offsets.set(key, offset + end);
      this.#looks.set(name, `${ino} ${size}`);
      return buffer.toString('utf8', 0, end).split('\n').filter(Boolean);
    } finally {
      await file.close();
    }
  }

  /** Those that have come since the last call and that `isWanted`, oldest first. */
  async next(isWanted: (event: SecurityEvent) => boolean): Promise<SecurityEvent[]> {
    const events: SecurityEvent[] = [];
    for (const name of namesIn(this.folder).sort().reverse())
      for (const event of (await this.#newLines(name)).map(eventIn)) {
        if (!event) this.unread++;
        else if (isWanted(event)) events.push(event);
      }
    return events.sort((a, b) => Date.parse(a.time) - Date.parse(b.time));
  }
}
