import type { Command } from 'commander';
import { wordsOf } from '../core/edits/words.js';
import { Misuse, quote, Refusal } from '../core/oci/refusal.js';
import { coverageOf, duration, findRun, isWatching, type Records, timeOf } from '../evidence/coverage.js';
import { describeUse } from '../evidence/describe.js';
import type { Entry, History } from '../evidence/history.js';
import { detailsOf } from '../evidence/use.js';
import { askWatcher } from '../watcher/control.js';
import { readRecords, Store } from '../watcher/store.js';
import { addCommand } from './command.js';
import { bullet, type Line, type OutputOptions, show, styled, table } from './output.js';

type Options = OutputOptions & { forget?: boolean; all?: boolean; container?: string };

function named(records: Records, name: string): History[] {
  const own = records.histories.filter(({ workload }) => workload.name === name);
  const found = own.length ? own : [findRun(records, name)?.history ?? []].flat();
  if (found.length) return found;
  throw new Refusal(
    `there is no history of ${quote(name)}. "entitle history" lists them, and "entitle watch" records them`,
  );
}

const denialsIn = ({ entries }: History) =>
  entries.reduce((sum, { isDenied, count }) => sum + (isDenied ? count : 0), 0);

function overview(records: Records): Line[] {
  const rows = records.histories
    .toSorted((a, b) => b.last - a.last)
    .map((one) => [
      one.workload.engine,
      one.workload.name,
      one.workload.image,
      duration(one.seconds),
      timeOf(one.last),
      String(denialsIn(one)),
    ]);
  return [
    ...(rows.length
      ? table(['ENGINE', 'WORKLOAD', 'IMAGE', 'WATCHED', 'LAST SEEN', 'DENIALS'], rows)
      : ['There is no history yet.']),
    ...records.damaged.map((path) => styled('yellow', `${path} is damaged`)),
    ...(isWatching(records) ? [] : [styled('yellow', 'No watcher is running. Start one with: sudo entitle watch')]),
  ];
}

/** In the order of the table. */
const KINDS = wordsOf(`capability privilege write volume system-file device program call socket port
  destination host lookup ceiling api apparmor`);

function inWords(entry: Entry) {
  const details = detailsOf(entry);
  return { ...entry, tried: describeUse(entry), ...(details.length > 0 && { details }) };
}

function details(history: History, records: Records): Line[] {
  const { workload, entries } = history;
  const { covers, lacks } = coverageOf([history], records);
  const rowOf = (one: Entry) => [
    one.kind,
    one.subject,
    one.program,
    `${one.count}`,
    timeOf(one.first),
    timeOf(one.last),
  ];
  const section = (title: string, isDenied: boolean) => {
    const own = entries.filter((entry) => entry.isDenied === isDenied);
    own.sort((a, b) => KINDS.indexOf(a.kind) - KINDS.indexOf(b.kind) || a.subject.localeCompare(b.subject));
    return own.length ? ['', ...table([title, '', 'PROGRAM', 'COUNT', 'FIRST', 'LAST'], own.map(rowOf))] : [];
  };
  return [
    styled('bold', `${workload.name} (${[workload.engine, workload.image].filter(Boolean).join(', ')})`),
    `It covers ${covers}.`,
    ...(lacks.length ? ['It did not see:', ...lacks.flatMap(bullet)] : []),
    ...section('DENIED', true),
    ...section('USED', false),
  ];
}

async function forget(histories: readonly History[], records: Records, options: Options): Promise<void> {
  const workloads = histories.map(({ workload }) => workload);
  // The watcher has them in memory, and would write them again.
  if (records.watcher && typeof (await askWatcher({ forget: workloads })) !== 'object')
    throw new Refusal('the watcher does not answer, and would write the history again. Stop it first');
  if (!records.watcher) workloads.forEach(new Store().forget);
  const lines = workloads.map(({ name, image }) => `Forgot ${name} (${image}).`);
  show(options, { forgotten: workloads }, lines);
}

async function history(given: string | undefined, options: Options): Promise<void> {
  const name = given ?? options.container;
  if (options.forget && (name === undefined) === !options.all)
    throw new Misuse("--forget needs a workload's name, or else --all");
  const records = await readRecords();
  if (!records.isReadable) throw new Refusal('only root can read histories. Run it with sudo');
  const histories = name === undefined ? records.histories : named(records, name);
  if (options.forget) return forget(histories, records, options);
  const data = histories.map((one) => ({ ...one, entries: one.entries.map(inWords), ...coverageOf([one], records) }));
  const lines =
    name === undefined && !options.all
      ? overview(records)
      : histories.flatMap((one, index) => [...(index ? [''] : []), ...details(one, records)]);
  show(options, { isWatching: isWatching(records), histories: data, damaged: records.damaged }, lines);
}

export function addHistory(program: Command): void {
  addCommand(
    program,
    'history',
    'show or forget what the watcher has recorded',
    'sudo entitle history',
    'sudo entitle history web',
    'sudo entitle history web --forget',
  )
    .argument('[name]', "a workload's name as the list shows it, or a container's name or id")
    .option('--container <name>', "show this container's history, as the name argument does")
    .option('--all', 'every history, in full')
    .option('--forget', 'remove the history')
    .action(history);
}
