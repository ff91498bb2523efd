import type { Command } from 'commander';
import { parse } from 'yaml';
import { type Advice, grouped, type Kept } from '../advisor/suggest/report.js';
import { lazy } from '../core/oci/lazy.js';
import { Misuse, Refusal } from '../core/oci/refusal.js';
import type { Identity } from '../evidence/history.js';
import { historiesOf, type Records } from '../evidence/records.js';
import { interruption } from '../system/interruption.js';
import type { TrialOptions } from '../trial/checker.js';
import { adviceOnNode } from '../trial/on-node.js';
import { runnablesOf } from '../trial/open.js';
import type { Runnable } from '../trial/runnable.js';
import { sideBySide } from '../trial/side-by-side.js';
import { type Answer, type Progress, suggestFor } from '../trial/suggest.js';
import { readRecords } from '../watcher/store.js';
import { overrideFile } from '../workload/answers.js';
import { dependenciesOf } from '../workload/clients/compose.js';
import { type Workload, workloadNamed } from '../workload/naming.js';
import { askingPatches } from '../workload/patch.js';
import { plainWorkload } from '../workload/plain/answer.js';
import type { PlainSettings } from '../workload/plain/settings.js';
import { addCommand } from './command.js';
import { seconds } from './durations.js';
import {
  type Line,
  type OutputOptions,
  print,
  refusalLine,
  section,
  show,
  styled,
  warningLine,
  wrapped,
} from './output.js';
import { addPlain, checkPlainFlags, type PlainFlags, showPlain } from './plain.js';
import { showProgress } from './progress.js';
import {
  addRecordsOptions,
  faultLines,
  gatherRecords,
  isGathering,
  namesInCluster,
  type RecordsOptions,
} from './records.js';
import { addWorkload, isSeveral, type NamingOptions, orRefusal } from './workload.js';

type Options = OutputOptions &
  NamingOptions &
  PlainFlags &
  Partial<Omit<TrialOptions, 'signal'>> &
  RecordsOptions & { tightest?: boolean; verbose?: boolean };

const NOTICE =
  'The workload will run several times, in throw-away containers. Its network calls are real, and so are its devices.';

const WIDEST = 34;

function keepsTable(keeps: readonly Kept[]): Line[] {
  const width = Math.min(WIDEST, Math.max(...keeps.map(({ what }) => what.length), 'IT KEEPS'.length));
  const rows = keeps.flatMap(({ what, reason }) => {
    const [left, right] = [wrapped(what, width), wrapped(reason, 116 - width)];
    return Array.from({ length: Math.max(left.length, right.length) }, (_, at) =>
      `${(left[at] ?? '').padEnd(width)}  ${right[at] ?? ''}`.trimEnd(),
    );
  });
  return keeps.length
    ? [styled('bold', `${'IT KEEPS'.padEnd(width)}  WHY`), ...rows]
    : ['It keeps no capability, and no folder of its image stays writable but /tmp and /run.'];
}

function remarks(advice: Advice, notes: readonly string[], { verbose, tightest, plain }: Options): Line[] {
  const { keeps, notEnforced, risks, history, review, failures, unjudged, tighter, destinations = [] } = advice;
  const basis = history
    ? `This covers its history: ${history.covers}.${history.lacks.length ? ` That did not see ${history.lacks.join('; ')}.` : ''}`
    : `This rests on short trials${tightest ? ' alone' : ' and on reading the image'}.${plain ? '' : ' With a history from "entitle watch", it would rest on real use.'}`;
  const refused = failures.map(({ entitlement, failure }) =>
    failure.startsWith(entitlement) ? failure : `${entitlement}: ${failure}`,
  );
  const notEnforcedLines = (isAudited: boolean) =>
    grouped(notEnforced.filter((one) => one.isAudited === isAudited)).map(({ what, reason }) => `${what}: ${reason}`);
  const untested = unjudged.filter((text) => !notes.includes(text));
  return [
    ...wrapped(basis, 116),
    '',
    ...keepsTable(keeps),
    ...section('It connected to:', destinations),
    ...section('These are audited, so "entitle watch" reports what they would stop:', notEnforcedLines(true)),
    ...section('These are neither enforced nor audited:', notEnforcedLines(false)),
    ...section('Review these, because a history also records what an intruder did:', review),
    ...section('Risks:', risks),
    ...section('Trials differed from the workload:', notes),
    ...(verbose ? section('It cannot run under:', refused) : []),
    ...(verbose ? section('A short trial could not judge:', untested) : []),
    ...(verbose || tightest ? section('Tighter still:', tighter) : []),
  ];
}

export function trialOptions(workload: Workload, options: Options, signal: AbortSignal): TrialOptions {
  if (options.checkOutside && !options.check) throw new Misuse('--check-outside needs --check COMMAND');
  if (options.check && workload.kind === 'stack' && workload.services.length > 1)
    throw new Misuse('--check needs --service');
  if (options.check && workload.kind === 'manifest' && workload.places.length > 1)
    throw new Misuse('--check is for one container. Give it a manifest that has only that one');
  // An image's first start may have a database to set up.
  return { ...options, timeout: options.timeout ?? (workload.kind === 'bundle' ? 30 : 120), signal };
}

type Answered = Answer & { settings?: PlainSettings; notes?: readonly string[] };

async function byTrials(
  open: () => Promise<Runnable>,
  began: () => void,
  options: Parameters<typeof suggestFor>[1],
  progress: Progress,
): Promise<Answered> {
  const runnable = await open();
  try {
    checkHasHistory(runnable, options.records);
    began();
    const advice = await suggestFor(runnable, options, progress);
    return { ...advice, notes: runnable.notes, settings: runnable.plain?.settings(advice.entitlements) };
  } finally {
    await runnable.close();
  }
}

/** The answers of several containers as one file. */
function joinedAnswer(workload: Workload, all: readonly (Answer | undefined)[]): string {
  if (workload.kind !== 'manifest')
    return overrideFile(Object.assign({}, ...all.map((one) => one && parse(one.answer).services)));
  return askingPatches(workload.places.flatMap((place, index) => (all[index] ? [{ place, request: all[index] }] : [])));
}

async function recordsFor(workload: Workload, options: Options): Promise<Records | undefined> {
  if (options.history === false && options.cluster)
    throw new Misuse('--cluster gathers histories, and --no-history uses none. Leave one out');
  if (isGathering(options)) return gatherRecords(options, () => namesInCluster(workload));
  return options.history === false ? undefined : readRecords();
}

/** Whoever gives histories means them to be used, and must not get an answer from short trials in silence. */
function checkHasHistory({ identity }: Runnable, records?: Records): void {
  if (!records?.gathered || (identity && historiesOf(records, identity).length)) return;
  const describe = ({ engine, name, image }: Identity) => `${name} (${engine}, ${image})`;
  const held = records.histories.slice(0, 5).map(({ workload }) => describe(workload));
  throw new Refusal(
    `no history that was gathered is of ${identity ? describe(identity) : 'this workload'}${held.length ? `, and only of ${held.join(', ')}` : ''}. Name the workload as it ran, or use no --history`,
  );
}

async function suggest(words: string[], options: Options): Promise<void> {
  checkPlainFlags(options);
  const workload = await workloadNamed({ ...options, words });
  const asPlain = options.plain && (await plainWorkload(workload));
  const records = await recordsFor(workload, options);
  const trying = { ...trialOptions(workload, options, interruption()), tightest: options.tightest, records };
  const inManifest = workload.kind === 'manifest' ? workload.inputs.map(({ name }) => name) : [];
  const names = workload.kind === 'stack' ? workload.services : inManifest;
  const progress = showProgress(options.verbose);
  const began = lazy(() => print([NOTICE], process.stderr));
  const ways: (() => Promise<Answered>)[] =
    (!asPlain && (await adviceOnNode(workload, records, options.tightest))) ||
    (await runnablesOf(workload, trying.signal, asPlain ? { withProfile: Boolean(options.seccomp) } : undefined)).map(
      (open, index) => () => byTrials(open, began, trying, progress.of(names.length > 1 ? names[index] : undefined)),
    );
  // A service's trials run what it depends on too. A manifest does not say what its containers need of each other.
  const tasks = ways.map((advise, index) => {
    const name = names[index] ?? '';
    return {
      name,
      needs: workload.kind === 'stack' ? dependenciesOf(workload.stack, name) : [],
      run: () => orRefusal(workload, advise),
    };
  });
  const results = await sideBySide(tasks, workload.kind === 'stack' ? undefined : 1).finally(progress.end);
  const all = results.map((result, index): Answered | { name?: string; refusal: string } => {
    const name = names[index];
    const heading: Line[] = name ? [...(index ? [''] : []), styled('bold', `${name}:`)] : [];
    if ('refusal' in result) {
      if (!options.json) print([refusalLine(`${name}: ${result.refusal}`)], process.stderr);
      return { name, ...result };
    }
    const { notes = [], ...advice } = result;
    if (!options.json) print([...heading, ...remarks(advice, notes, options)], process.stderr);
    return { ...advice, name: name ?? advice.name };
  });
  if (records && !records.isReadable)
    print([warningLine('this host has histories, which only root can read and use')], process.stderr);
  if (records) print(faultLines(records), process.stderr);
  if (asPlain) return showPlain(asPlain, all, options);
  print([''], process.stderr);

  // Only the answer goes to stdout, so that it can be saved or piped.
  const advised = all.map((one) => ('refusal' in one ? undefined : one));
  const withAnnotation = (one: (typeof all)[number]) =>
    'refusal' in one ? one : { ...one, annotation: one.entitlements.join(',') };
  const [only] = advised;
  const bold = (line: string) => styled('bold', line);
  if (only && !isSeveral(workload)) return show(options, withAnnotation(only), only.answer.split('\n').map(bold));
  const answer = joinedAnswer(workload, advised);
  show(options, { workloads: all.map(withAnnotation), answer }, answer.split('\n'));
}

export function addTrialOptions(command: Command, timeout: string): Command {
  return addWorkload(command, 'a Compose file, a Kubernetes manifest, a Quadlet unit or a bundle')
    .option('--check <command>', 'a shell command that tests a service. It is run in the container until it exits 0')
    .option('--check-outside', "run the check with the host's programs, in the container's network")
    .option('--timeout <seconds>', timeout, seconds);
}

export function addSuggest(program: Command): void {
  const command = addCommand(
    program,
    'suggest',
    'find the entitlements that a workload keeps working under, from trials and its history',
    'sudo entitle suggest -- docker run -p 8080:80 nginx',
    'sudo entitle suggest compose.yaml > hardened.yaml',
    'sudo entitle suggest deployment.yaml > patch.yaml',
    'entitle suggest --cluster deployment.yaml > patch.yaml',
    'entitle suggest --plain -- docker run -p 8080:80 nginx',
    "sudo entitle suggest --image redis --check 'redis-cli ping'",
  );
  addRecordsOptions(
    addPlain(addTrialOptions(command, 'the time that each trial has to pass (default: 120, or 30 for a bundle)')),
  )
    .option(
      '--tightest',
      'allow only what the history shows and the trials needed, enforce it all, and list what may break later',
    )
    .option('--no-history', "do not use the workload's history")
    .option('--verbose', 'list every trial, and the restrictions that were left out')
    .action(suggest);
}
