// How much of a workload's life its histories cover. Every answer from a history states what this gives.
import { LONG_ENOUGH } from './audit.js';
import { ALL_GAPS, counted, describeGap, type Gap, hidesCalls } from './gaps.js';
import type { History } from './history.js';
import { type HostRecords, narrowedTo, type Records } from './records.js';
import { duration, timeOf } from './times.js';

export interface Coverage {
  /** As "3 days of running since 2026-01-01 10:00 UTC, with 2 starts and 1 stop". */
  covers: string;
  /** What it may be missing, each to follow "It did not see". */
  lacks: string[];
}

/** One host, with its histories of the workload. Two exports of a host have one `id`. */
type Part = HostRecords & { id?: string; name?: string };

const MOST_NAMED = 3;

const sum = (numbers: readonly number[]) => numbers.reduce((all, one) => all + one, 0);
const total = (histories: readonly History[], key: 'seconds' | 'starts' | 'stops' | 'lost') =>
  sum(histories.map((one) => one[key]));
const earliest = (times: readonly number[]) => times.reduce((a, b) => Math.min(a, b), Number.POSITIVE_INFINITY);

const partsOf = (histories: readonly History[], records: Records): Part[] =>
  records.gathered ? narrowedTo(histories, records.gathered.hosts) : [{ ...records, histories: [...histories] }];

/** A gap that the parts with `has` have, in the words of `describe`, and with the names of their hosts. */
function lackOf(parts: readonly Part[], has: (part: Part) => unknown, describe: (some: Part[]) => string): string[] {
  const some = parts.filter(has);
  const names = [...new Set(some.flatMap(({ name }) => name ?? []))].sort();
  const more = names.length > MOST_NAMED ? ` and ${names.length - MOST_NAMED} more` : '';
  return some.length
    ? [describe(some) + (names.length ? ` (on ${names.slice(0, MOST_NAMED).join(', ')}${more})` : '')]
    : [];
}

/** The sum of a host's own counter, which each of its exports repeats. */
function overHosts(parts: readonly Part[], amountOf: (part: Part) => number): number {
  const most = new Map<string | undefined, number>();
  for (const part of parts) most.set(part.id, Math.max(most.get(part.id) ?? 0, amountOf(part)));
  return sum([...most.values()]);
}

function ofWorkload(all: readonly Part[], needsStop: boolean): string[] {
  const parts = all.filter(({ histories }) => histories.length);
  const totalIn = (some: readonly Part[], key: 'starts' | 'stops' | 'lost') =>
    sum(some.map(({ histories }) => total(histories, key)));
  const gapsIn = (some: readonly Part[], gap: Gap) =>
    sum(some.flatMap(({ histories }) => histories.map(({ gaps }) => gaps?.[gap] ?? 0)));
  const lacksStart = ({ histories }: Part) =>
    !histories.some(({ runs }) => runs.some(({ isFromStart }) => isFromStart));
  return [
    ...lackOf(parts, lacksStart, (some) => `its first start${totalIn(some, 'starts') ? '' : ', or any start'}`),
    ...lackOf(
      parts,
      (one) => needsStop && !totalIn([one], 'stops'),
      () => 'a stop',
    ),
    ...lackOf(
      parts,
      (one) => totalIn([one], 'lost'),
      (some) => `${counted(totalIn(some, 'lost'), 'event')} for which there was no room`,
    ),
    ...ALL_GAPS.flatMap((gap) =>
      lackOf(
        parts,
        (one) => gapsIn([one], gap),
        (some) => describeGap(gap, gapsIn(some, gap)),
      ),
    ),
  ];
}

function ofWatchers(parts: readonly Part[], first: number): string[] {
  const pausesOf = ({ record: { periods } }: Part) =>
    periods.slice(1).flatMap(([from], index) => (from > first ? [from - (periods[index]?.[1] ?? from)] : []));
  const pauses = (some: Part[]) =>
    `${counted(
      overHosts(some, (one) => pausesOf(one).length),
      'gap',
    )} of ${duration(overHosts(some, (one) => sum(pausesOf(one))) / 1000)} in all, when the watcher was not running`;
  const since = (state: string) => (some: Part[]) =>
    `anything since ${timeOf(earliest(some.map(({ record }) => record.periods.at(-1)?.[1] ?? first)))}, as the watcher ${state}`;
  const unsavedOf = ({ watcher }: Part) => (typeof watcher === 'object' ? watcher.unsaved : undefined);
  const missedBy = ({ record }: Part) => record.missed;
  const damagedOn = ({ record, damaged }: Part) => record.damaged + damaged.length;
  const here = parts.some(({ name }) => name) ? '' : ' on this host';
  return [
    ...lackOf(parts, (one) => pausesOf(one).length, pauses),
    ...lackOf(parts, ({ watcher }) => !watcher, since('is not running')),
    ...lackOf(parts, ({ watcher }) => watcher === 'stalled', since('does not answer')),
    ...lackOf(parts, unsavedOf, (some) => `the latest events, as the watcher ${some.map(unsavedOf)[0]}`),
    ...lackOf(
      parts,
      missedBy,
      (some) =>
        `${counted(overHosts(some, missedBy), 'container')}${here} that ended before the watcher could tell whose they were`,
    ),
    ...lackOf(parts, damagedOn, (some) => `${counted(overHosts(some, damagedOn), 'damaged history file')}${here}`),
  ];
}

/** `needsStop`: the answer is also about what it does when it stops. */
export function coverageOf(histories: readonly History[], records: Records, needsStop = true): Coverage {
  const { hosts = [], unanswered = [] } = records.gathered ?? {};
  const parts = partsOf(histories, records);
  const first = earliest(histories.map((one) => one.first));
  const [starts, stops] = [counted(total(histories, 'starts'), 'start'), counted(total(histories, 'stops'), 'stop')];
  const sources = new Set(parts.filter((part) => part.histories.length).map(({ id }) => id));
  const where = hosts.length
    ? `, on ${counted(sources.size, 'host')} up to ${timeOf(earliest(hosts.map(({ exported }) => exported)))}`
    : '';
  const dropped = total(histories, 'lost') - sum(parts.map((part) => total(part.histories, 'lost')));
  return {
    covers: `${duration(total(histories, 'seconds'))} of running since ${timeOf(first)}, with ${starts} and ${stops}${where}`,
    lacks: [
      ...ofWorkload(parts, needsStop),
      ...(dropped > 0 ? [`${counted(dropped, 'event')} for which the merged history has no room`] : []),
      ...ofWatchers(parts, first),
      ...unanswered.map((node) => `anything on the node ${node}`),
    ],
  };
}

/** Whether all that the workload did was seen for a week. Time under --light does not count. */
export const isLongEnough = (histories: readonly History[]) =>
  sum(histories.map(({ seconds, lightSeconds = 0 }) => seconds - lightSeconds)) >= LONG_ENOUGH &&
  !histories.some(({ lost, gaps }) => lost || hidesCalls(gaps));
