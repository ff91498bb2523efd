// What one workload has used and been denied, through all its containers. This is a stored format.

import { folderOf, isWithin } from '../core/oci/paths.js';
import type { AuditList } from '../core/plan/audit-lists.js';
import type { InForce } from '../core/plan/plan.js';
import type { Gaps } from './gaps.js';
import { MOST_TEXT, nameable } from './places.js';
import { detailsOf, isMove, type Use } from './use.js';

export const HISTORY_VERSION = 2;

/** What a history belongs to. */
export interface Identity {
  /** `docker`, `podman`, `containerd`, `crio`, or `none` for a runtime called by hand. */
  engine: string;
  /** `PROJECT/SERVICE`, `NAMESPACE/OWNER/CONTAINER` or a container's name. */
  name: string;
  image: string;
}

/** The name of every container that was given none. Its history goes by its image alone. */
export const UNNAMED = '(unnamed)';

/** Times are milliseconds since 1970. `findings` is how often an audit list would have stopped it. */
export type Entry = Use & {
  program: string;
  isDenied: boolean;
  count: number;
  first: number;
  last: number;
  findings?: number;
};

/** For how long one audit list has had no finding, in seconds of watched running. */
export interface Quiet {
  /** Its entitlements, joined by commas. */
  list: string;
  seconds: number;
  /** The last stretch of those in which every system call was followed and no event was lost. */
  provenSeconds: number;
  last: number;
}

/** One container of the workload. */
export interface Run {
  id: string;
  name: string;
  entitlements: InForce[];
  /** Whether its first start was watched, and how many denials it has had. */
  isFromStart: boolean;
  denials: number;
  /** Its audit lists as they last were, and how many findings those have had. */
  audit?: AuditList[];
  findings?: number;
  first?: number;
  last: number;
}

export interface History {
  version: number;
  workload: Identity;
  first: number;
  last: number;
  /** For how long its containers have run while they were watched. */
  seconds: number;
  /** How much of that was under --light. */
  lightSeconds?: number;
  /** How many starts and stops were watched. */
  starts: number;
  stops: number;
  lastStart?: number;
  /** Events that the probe or the history had no room for. */
  lost: number;
  gaps?: Gaps;
  /** Its latest containers. */
  runs: Run[];
  quiet?: Quiet[];
  entries: Entry[];
}

export const MOST_DAYS = 90;
export const DAY_MS = 86_400_000;
const MOST_RUNS = 32;
const MOST_LISTS = 8;
/** For each kind, of uses and of denials apart, so that a flood of one sort crowds out no other. */
const MOST_ENTRIES = 256;
const OTHER_PROGRAMS = 'other programs';

export const emptyHistory = (workload: Identity, now = Date.now()): History => ({
  ...{ version: HISTORY_VERSION, workload, first: now, last: now },
  ...{ seconds: 0, starts: 0, stops: 0, lost: 0, runs: [], entries: [] },
});

const sortOf = ({ kind, isDenied }: Entry) => `${kind} ${isDenied}`;

/** What tells an entry from the others of its sort. */
function keyOf(entry: Entry): string {
  const { subject, program } = entry;
  // A name's addresses come and go, and it is still one destination.
  if ('aliases' in entry) return JSON.stringify([subject, program]);
  if (!('isWritable' in entry)) return JSON.stringify([subject, program, detailsOf(entry), isMove(entry)]);
  const { kind, isWritable, isNew, calledAs, parent, uid, isFromExec } = entry;
  // Every program loads libraries from the same few folders of the image.
  if (kind === 'library' && !isWritable && !isNew) return JSON.stringify([subject]);
  return JSON.stringify([subject, program, isWritable, isNew, calledAs, parent, uid, isFromExec]);
}

/** A write as one to `subject`, a folder above it. */
const movedUp = (entry: Entry, subject: string) => ({ ...entry, subject, file: undefined }) as Entry;

function shortened(entry: Entry): Entry {
  const whole = JSON.stringify(entry);
  const cut = (_: string, value: unknown) => (typeof value === 'string' ? value.slice(0, MOST_TEXT) : value);
  const text = whole.length > MOST_TEXT ? JSON.stringify(entry, cut) : whole;
  const short = { ...JSON.parse(text), by: entry.by };
  const isFit = (path?: string) => path === undefined || nameable(path) === path;
  return entry.kind !== 'write' || (isFit(entry.subject) && isFit(entry.file))
    ? short
    : movedUp(short, nameable(entry.subject));
}

/** An entry as one of many programs'. */
const shared = (entry: Entry): Entry => ({
  ...entry,
  program: OTHER_PROGRAMS,
  ...('isWritable' in entry && { calledAs: undefined, parent: undefined, uid: undefined }),
});

/** Adds to a history, within its bounds. */
export class HistoryWriter {
  readonly #sorts = new Map<string, Map<string, Entry>>();

  constructor(readonly history: History) {
    for (const entry of history.entries.splice(0)) this.#put(entry);
  }

  #entriesLike(entry: Entry): Map<string, Entry> {
    const entries = this.#sorts.get(sortOf(entry)) ?? new Map();
    this.#sorts.set(sortOf(entry), entries);
    return entries;
  }

  #put(entry: Entry): void {
    const entries = this.#entriesLike(entry);
    const same = entries.get(keyOf(entry));
    if (!same) entries.set(keyOf(entry), entry);
    else {
      Object.assign(same, { count: same.count + entry.count, first: Math.min(same.first, entry.first) });
      if (entry.findings) same.findings = (same.findings ?? 0) + entry.findings;
      const aliases = 'aliases' in entry && {
        aliases: entry.aliases,
        isUnanswered: same.kind === 'lookup' && same.isUnanswered ? entry.isUnanswered : undefined,
      };
      if (entry.last >= same.last) Object.assign(same, { last: entry.last, by: entry.by }, aliases);
    }
  }

  /** A folder above the entry's that its program is known to write to. */
  #folderAbove(entry: Entry, entries: Map<string, Entry>): string | undefined {
    for (let subject = folderOf(entry.subject); subject !== '/'; subject = folderOf(subject))
      if (entries.has(keyOf(movedUp(entry, subject)))) return subject;
    return undefined;
  }

  /** Makes room among written folders by giving the deepest to the folders above, so that every write stays covered. */
  #mergeFolders(entries: Map<string, Entry>): void {
    // The entries of an edited file may differ in ways that no merging removes.
    for (let before = Number.POSITIVE_INFINITY; entries.size > MOST_ENTRIES / 2 && entries.size < before; ) {
      before = entries.size;
      const all = [...entries.values()];
      // The flood is below the folder that has the most, and other folders stay as exact as they are.
      const crowds = new Map<string, number>();
      for (const { subject } of all)
        for (let path = subject; ; path = folderOf(path)) {
          crowds.set(path, (crowds.get(path) ?? 0) + 1);
          if (path === '/') break;
        }
      const [top = '/'] = [...crowds]
        .filter(([, count]) => count > MOST_ENTRIES / 8)
        .map(([path]) => path)
        .sort((a, b) => b.length - a.length);
      entries.clear();
      const below = all.filter(({ subject }) => isWithin(subject, top));
      const program = new Set(below.map((one) => one.program)).size > MOST_ENTRIES / 16 ? OTHER_PROGRAMS : undefined;
      for (const one of all)
        this.#put(below.includes(one) ? { ...movedUp(one, top), program: program ?? one.program } : one);
    }
  }

  add(use: Use, seen: Pick<Entry, 'program' | 'count' | 'isDenied' | 'findings'>, now = Date.now()): void {
    this.addEntry({ ...use, ...seen, first: now, last: now });
  }

  addEntry(given: Entry): void {
    const entry = shortened(given);
    const entries = this.#entriesLike(entry);
    const hasRoom = (one: Entry, most: number) => entries.has(keyOf(one)) || entries.size < most;
    const outer = entry.kind === 'write' ? this.#folderAbove(entry, entries) : undefined;
    if (entry.kind === 'write' && !outer && !hasRoom(entry, MOST_ENTRIES)) this.#mergeFolders(entries);
    if (outer) this.#put(movedUp(entry, outer));
    else if (hasRoom(entry, MOST_ENTRIES)) this.#put(entry);
    // A container chooses its programs' names, and must not hide a new capability behind many of them.
    else if (hasRoom(shared(entry), MOST_ENTRIES + 64)) this.#put(shared(entry));
    else this.history.lost += entry.count;
  }

  /** The record of a container, which is made if it is new. */
  run(run: Omit<Run, 'denials' | 'last'>, now = Date.now()): Run {
    const { runs } = this.history;
    const known = runs.find(({ id }) => id === run.id);
    if (known) return Object.assign(known, { entitlements: run.entitlements, name: run.name, last: now });
    runs.sort((a, b) => a.last - b.last).splice(0, runs.length - MOST_RUNS + 1);
    runs.push({ ...run, denials: 0, first: now, last: now });
    return runs.at(-1) as Run;
  }

  /** The record of an audit list, which is made if it is new. */
  quiet({ names }: AuditList, now = Date.now()): Quiet {
    const [list, all = []] = [names.join(), this.history.quiet];
    const known = all.find((one) => one.list === list);
    if (known) return known;
    const fresh = { list, seconds: 0, provenSeconds: 0, last: now };
    this.history.quiet = [...all.sort((a, b) => a.last - b.last).slice(1 - MOST_LISTS), fresh];
    return fresh;
  }

  /** Starts afresh, for containers that go on running. */
  clear(): void {
    const { workload, runs } = this.history;
    this.#sorts.clear();
    for (const run of runs) Object.assign(run, { denials: 0, findings: undefined, isFromStart: false });
    Object.assign(this.history, emptyHistory(workload), {
      runs,
      lastStart: undefined,
      gaps: undefined,
      quiet: undefined,
      lightSeconds: undefined,
    });
  }

  /** The history as it is now, less what has grown too old. */
  current(now = Date.now()): History {
    // What a container did as it started is still needed for as long as that start is its last.
    const oldest = Math.min(now - MOST_DAYS * DAY_MS, this.history.lastStart ?? now);
    for (const entries of this.#sorts.values())
      for (const [key, { last }] of entries) if (last < oldest) entries.delete(key);
    return { ...this.history, entries: [...this.#sorts.values()].flatMap((entries) => [...entries.values()]) };
  }
}

/** For what is watched only now, and is never stored. */
export const passingHistory = (entries: Entry[] = []) =>
  new HistoryWriter({ ...emptyHistory({ engine: '', name: '', image: '' }), entries });
