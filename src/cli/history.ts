import { writeFileSync } from 'node:fs';
import { type Command, Option } from 'commander';
import { wordsOf } from '../core/edits/words.js';
import { Misuse, printable, quote, Refusal } from '../core/oci/refusal.js';
import { type Coverage, coverageOf } from '../evidence/coverage.js';
import { describeUse } from '../evidence/describe.js';
import type { Entry, History } from '../evidence/history.js';
import { historiesNamed, isWatching, type Records } from '../evidence/records.js';
import { duration, timeOf } from '../evidence/times.js';
import { detailsOf } from '../evidence/use.js';
import { cannot } from '../system/files.js';
import { exportFor } from '../watcher/exports.js';
import { forgetHistories } from '../watcher/forget.js';
import { readRecords, Store } from '../watcher/store.js';
import { addCommand } from './command.js';
import { bullet, type Line, type OutputOptions, refusalLine, show, styled, table } from './output.js';
import { addRecordsOptions, faultLines, gatherRecords, isGathering, type RecordsOptions } from './records.js';

type Options = OutputOptions &
  RecordsOptions & {
    forget?: boolean;
    all?: boolean;
    container?: string;
    export?: string | true;
    exportWorkload?: string[];
  };

function named(records: Records, name: string): History[] {
  const found = historiesNamed(records, name);
  if (found.length) return found;
  const damaged = records.damaged.length ? `, unless it is in a damaged file: ${records.damaged.join(', ')}` : '';
  throw new Refusal(
    records.gathered
      ? `there is no history of ${quote(name)} in what was gathered. In a cluster, its name is NAMESPACE/OWNER/CONTAINER`
      : `there is no history of ${quote(name)}${damaged}. "entitle history" lists them, and "entitle watch" records them`,
  );
}

const denialsIn = ({ entries }: History) =>
  entries.reduce((sum, { isDenied, count }) => sum + (isDenied ? count : 0), 0);

function overview(histories: readonly (History & Coverage)[], records: Records): Line[] {
  const rows = histories
    .toSorted((a, b) => b.last - a.last)
    .map((one) => [
      one.workload.engine,
      one.workload.name,
      one.workload.image,
      duration(one.seconds),
      timeOf(one.last),
      String(denialsIn(one)),
      String(one.lacks.length),
    ]);
  return [
    ...(rows.length
      ? table(['ENGINE', 'WORKLOAD', 'IMAGE', 'WATCHED', 'LAST SEEN', 'DENIALS', 'GAPS'], rows)
      : ['There is no history yet.']),
    ...faultLines(records),
    ...(isWatching(records) || records.gathered
      ? []
      : [styled('yellow', 'No watcher is running. Start one with: sudo entitle watch')]),
  ];
}

/** In the order of the table. */
const KINDS = wordsOf(`capability privilege write volume system-file device program library call socket port
  destination host lookup ceiling api apparmor`);

function inWords(entry: Entry) {
  const details = detailsOf(entry);
  return { ...entry, tried: describeUse(entry), ...(details.length > 0 && { details }) };
}

/** With who ran it, for a program or a library. */
function programOf(entry: Entry): string {
  if (!('isWritable' in entry) || entry.uid === undefined) return entry.program;
  const { program, uid, parent, isFromExec } = entry;
  return `${program} (${[`uid ${uid}`, parent && `by ${parent}`, isFromExec && 'in an exec'].filter(Boolean).join(', ')})`;
}

function details({ workload, entries, covers, lacks }: History & Coverage): Line[] {
  const rowOf = (one: Entry) => [
    one.kind,
    one.subject,
    programOf(one),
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

async function forget(histories: readonly History[], options: Options): Promise<void> {
  const workloads = histories.map(({ workload }) => workload);
  const reasons = await forgetHistories(workloads);
  const forgotten = workloads.filter((_, index) => !reasons[index]);
  const kept = workloads.flatMap((workload, index) =>
    reasons[index] ? [{ ...workload, reason: reasons[index] }] : [],
  );
  if (kept.length) process.exitCode = 1;
  show(options, { forgotten, kept }, [
    ...forgotten.map(({ name, image }) => `Forgot ${name} (${image}).`),
    ...kept.map(({ name, image, reason }) => refusalLine(`${name} (${image}) was not forgotten: ${reason}`)),
  ]);
  if (options.all) new Store().forgetDamaged();
}

function writeExport(histories: readonly History[], records: Records, file?: string | true): void {
  const text = `${printable(JSON.stringify(exportFor(histories, records)))}\n`;
  try {
    if (typeof file === 'string' && file !== '-') writeFileSync(file, text);
    else process.stdout.write(text);
  } catch (error) {
    throw cannot('write', String(file), error);
  }
}

function checkUsage(name: string | undefined, options: Options): void {
  const action = options.forget ? '--forget' : options.export && '--export';
  if (action && (name === undefined) === !options.all)
    throw new Misuse(`${action} needs a workload's name before it, or else --all`);
  if (options.forget && (options.export || isGathering(options)))
    throw new Misuse("--forget is for this host's histories, and goes with no other action");
  if (options.cluster && name === undefined)
    throw new Misuse("--cluster needs a workload's name, as NAMESPACE/OWNER/CONTAINER");
}

async function history(given: string | undefined, options: Options): Promise<void> {
  const name = given ?? options.container;
  checkUsage(name, options);
  const records = isGathering(options) ? await gatherRecords(options, () => [name ?? '']) : await readRecords();
  if (!records.isReadable) throw new Refusal('only root can read histories. Run it with sudo');
  // A node without the workload still tells when its watcher did not run.
  const { exportWorkload: asked } = options;
  if (asked)
    return writeExport(
      records.histories.filter(({ workload }) => asked.includes(workload.name)),
      records,
    );
  const histories = name === undefined ? records.histories : named(records, name);
  if (options.forget) return forget(histories, options);
  if (options.export) return writeExport(histories, records, options.export);
  const covered = histories.map((one) => ({ ...one, ...coverageOf([one], records) }));
  const data = covered.map((one) => ({ ...one, entries: one.entries.map(inWords) }));
  const lines =
    name === undefined && !options.all
      ? overview(covered, records)
      : covered.flatMap((one, index) => [...(index ? [''] : []), ...details(one)]);
  show(
    options,
    { isWatching: isWatching(records), histories: data, damaged: records.damaged, faults: records.faults },
    lines,
  );
}

export function addHistory(program: Command): void {
  const command = addCommand(
    program,
    'history',
    'show, export or forget what the watcher has recorded',
    'sudo entitle history',
    'sudo entitle history web',
    'sudo entitle history web --export > web.json',
    'entitle history web --history one.json --history two.json',
    'sudo entitle history web --forget',
  );
  addRecordsOptions(command)
    .argument('[name]', "a workload's name as the list shows it, or a container's name or id")
    .option('--container <name>', "show this container's history, as the name argument does")
    .option('--all', 'every history, in full')
    .option('--forget', 'remove the history')
    .option('--export [file]', 'write the history to stdout or to a file, for --history on another host')
    .addOption(new Option('--export-workload <name...>', 'what --cluster asks of each node').hideHelp())
    .action(history);
}
