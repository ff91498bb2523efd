// Finding a workload's history, and saying how much of its life that covers.
import { type History, type Identity, type Run, UNNAMED } from './history.js';

export interface WatcherStatus {
  pid: number;
  hook: string;
  containers: number;
  /** Why it cannot save, as on a full disk. */
  unsaved?: string;
}

export interface WatcherRecord {
  version: number;
  /** When it ran, oldest first. Between two of these, nothing was seen. */
  periods: [from: number, to: number][];
  /** Containers that ended before they could be identified, and histories that could not be read. */
  missed: number;
  damaged: number;
}

/** All that this host has recorded, up to this moment if its watcher runs. */
export interface Records {
  histories: History[];
  damaged: string[];
  isReadable: boolean;
  record: WatcherRecord;
  watcher?: WatcherStatus | 'stalled';
}

export const isWatching = ({ watcher }: Records) => typeof watcher === 'object';

/** The latest container that goes by this name, this id or the start of one, or `[NAMESPACE/]POD/CONTAINER`. */
export function findRun({ histories }: Records, given: string): { history: History; run: Run } | undefined {
  const all = histories
    .flatMap((history) => history.runs.map((run) => ({ history, run })))
    .sort((a, b) => b.run.last - a.run.last);
  return (
    all.find(
      ({ run }) => run.id === given || run.name === given || (given.includes('/') && run.name.endsWith(`/${given}`)),
    ) ?? all.find(({ run }) => given.length >= 4 && run.id.startsWith(given))
  );
}

const repositoryOf = (image: string) => image.replace(/@.*$/, '').replace(/:[^/]*$/, '');

/** A manifest does not say which engine its node has. */
const inKubernetes = (engine: string) => (engine === 'crio' ? 'containerd' : engine);

/** A workload's own history, and those that it has under other tags of its image. */
export function historiesOf({ histories }: Records, { engine, name, image }: Identity): History[] {
  const isNamed = (other: string) => other === name || (name === UNNAMED && /^[a-z]+_[a-z]+\d?$/.test(other));
  return histories.filter(
    ({ workload }) =>
      inKubernetes(workload.engine) === inKubernetes(engine) &&
      isNamed(workload.name) &&
      repositoryOf(workload.image) === repositoryOf(image),
  );
}

export function duration(seconds: number): string {
  const units = [
    ['day', 86_400],
    ['hour', 3600],
    ['minute', 60],
  ] as const;
  const [unit, size] = units.find(([, length]) => seconds >= 2 * length) ?? ['second', 1];
  const amount = Math.round(seconds / size);
  return `${amount} ${unit}${amount === 1 ? '' : 's'}`;
}

export const timeOf = (milliseconds: number) =>
  `${new Date(milliseconds).toISOString().slice(0, 16).replace('T', ' ')} UTC`;

export const howOften = (count: number, last: number) =>
  `${count === 1 ? 'once, at' : `${count} times, last at`} ${timeOf(last)}`;

const total = (histories: readonly History[], key: 'seconds' | 'starts' | 'stops' | 'lost') =>
  histories.reduce((sum, one) => sum + one[key], 0);
const counted = (count: number, noun: string) => `${count} ${noun}${count === 1 ? '' : 's'}`;

export interface Coverage {
  /** As "3 days of running since 2026-01-01 10:00 UTC, with 2 starts and 1 stop". */
  covers: string;
  /** What it may be missing, each to follow "It did not see". */
  lacks: string[];
}

export function coverageOf(histories: readonly History[], records: Records, needsStop = true): Coverage {
  const { record, watcher, damaged } = records;
  const first = Math.min(...histories.map((one) => one.first));
  const [starts, stops, lost] = [total(histories, 'starts'), total(histories, 'stops'), total(histories, 'lost')];
  const { periods, missed } = record;
  const gaps = periods
    .slice(1)
    .flatMap(([from], index) => (from > first ? [from - (periods[index]?.[1] ?? from)] : []));
  const lacks = [
    !histories.some(({ runs }) => runs.some(({ isFromStart }) => isFromStart)) &&
      `its first start${starts ? '' : ', or any start'}`,
    needsStop && !stops && 'a stop',
    gaps.length > 0 &&
      `${counted(gaps.length, 'gap')} of ${duration(gaps.reduce((sum, gap) => sum + gap) / 1000)} in all, when the watcher was not running`,
    typeof watcher !== 'object' &&
      `anything since ${timeOf(periods.at(-1)?.[1] ?? first)}, as the watcher ${watcher ? 'does not answer' : 'is not running'}`,
    typeof watcher === 'object' && watcher.unsaved && `the latest events, as the watcher ${watcher.unsaved}`,
    lost > 0 && `${counted(lost, 'event')} for which there was no room`,
    missed > 0 &&
      `${counted(missed, 'container')} on this host that ended before the watcher could tell whose they were`,
    record.damaged + damaged.length > 0 &&
      `${counted(record.damaged + damaged.length, 'damaged history file')} on this host`,
  ];
  return {
    covers: `${duration(total(histories, 'seconds'))} of running since ${timeOf(first)}, with ${counted(starts, 'start')} and ${counted(stops, 'stop')}`,
    lacks: lacks.filter((lack) => typeof lack === 'string'),
  };
}
