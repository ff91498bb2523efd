import type { Command } from 'commander';
import { parse } from 'yaml';
import type { Kept } from '../advice/suggest/report.js';
import { type Advice, suggestFor } from '../advice/suggest/suggest.js';
import { Misuse } from '../engines/misuse.js';
import { plainWorkload } from '../plain/answer.js';
import type { PlainSettings } from '../plain/settings.js';
import { interruption } from '../system/interruption.js';
import type { TrialOptions } from '../trials/checker.js';
import { runnablesOf } from '../trials/open.js';
import { readRecords } from '../watch/coverage.js';
import { overrideFile } from '../workloads/answers.js';
import { type Workload, workloadNamed } from '../workloads/naming.js';
import { addCommand } from './command.js';
import { type Line, type OutputOptions, print, section, show, styled, warningLine, wrapped } from './output.js';
import { addPlain, checkPlainFlags, type PlainFlags, showPlain } from './plain.js';
import { showProgress } from './progress.js';
import { addWorkload, type NamingOptions, orRefusal, refusalLine, seconds } from './workload.js';

type Options = OutputOptions &
  NamingOptions &
  PlainFlags &
  Partial<Omit<TrialOptions, 'signal'>> & { tightest?: boolean; history?: boolean; verbose?: boolean };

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
  const { keeps, risks, history, review, failures, unjudged, tighter, destinations = [] } = advice;
  const basis = history
    ? `This covers its history: ${history.covers}.${history.lacks.length ? ` That did not see ${history.lacks.join('; ')}.` : ''}`
    : `This rests on short trials${tightest ? ' alone' : ' and on reading the image'}.${plain ? '' : ' With a history from "entitle watch", it would rest on real use.'}`;
  const refused = failures.map(({ entitlement, failure }) =>
    failure.startsWith(entitlement) ? failure : `${entitlement}: ${failure}`,
  );
  return [
    ...wrapped(basis, 116),
    '',
    ...keepsTable(keeps),
    ...section('It connected to:', destinations),
    ...section("Review these, as a history records an intruder's doings too:", review),
    ...section('Risks:', risks),
    ...section('Trials differed from the workload:', notes),
    ...(verbose ? section('It cannot run under:', refused) : []),
    ...(verbose
      ? section(
          'A short trial could not judge:',
          unjudged.filter((text) => !notes.includes(text)),
        )
      : []),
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

async function suggest(words: string[], options: Options): Promise<void> {
  checkPlainFlags(options);
  const workload = await workloadNamed({ ...options, words });
  const asPlain = options.plain && (await plainWorkload(workload));
  const trying = trialOptions(workload, options, interruption());
  const openers = await runnablesOf(
    workload,
    trying.signal,
    asPlain ? { withProfile: Boolean(options.seccomp) } : undefined,
  );
  const records = options.history ? await readRecords() : undefined;
  const all: ((Advice & { settings?: PlainSettings }) | { name?: string; refusal: string })[] = [];
  for (const [index, open] of openers.entries()) {
    const name =
      workload.kind === 'stack'
        ? workload.services[index]
        : workload.kind === 'manifest'
          ? workload.inputs[index]?.name
          : undefined;
    const advised = open().then(async (runnable) => {
      print([...(index ? [''] : [NOTICE]), ...(name ? [styled('bold', `${name}:`)] : [])], process.stderr);
      const progress = showProgress(options.verbose);
      const advice = await suggestFor(runnable, { ...trying, tightest: options.tightest, records }, progress)
        .finally(progress.end)
        .finally(runnable.close);
      if (!options.json) print(remarks(advice, runnable.notes, options), process.stderr);
      return { ...advice, name: name ?? advice.name, settings: await runnable.plain?.settings(advice.entitlements) };
    });
    const advice = await orRefusal(workload, advised);
    all.push({ name, ...advice });
    if ('refusal' in advice && !options.json) print([refusalLine(`${name}: ${advice.refusal}`)], process.stderr);
  }
  if (records && !records.isReadable)
    print([warningLine('this host has histories, which only root can read and use')], process.stderr);
  if (asPlain) return showPlain(asPlain, all, options);
  print([''], process.stderr);

  // Only the answer goes to stdout, so that it can be saved or piped.
  const advised = all.filter((one): one is Advice => !('refusal' in one));
  const withAnnotation = (one: (typeof all)[number]) =>
    'refusal' in one ? one : { ...one, annotation: one.entitlements.join(',') };
  const [only] = advised;
  if (only && workload.kind !== 'stack') return show(options, withAnnotation(only), [styled('bold', only.answer)]);
  const answer = overrideFile(Object.assign({}, ...advised.map((one) => parse(one.answer).services)));
  show(options, { workloads: all.map(withAnnotation), answer }, answer.split('\n'));
}

export function addTrialOptions(command: Command, timeout: string): Command {
  return addWorkload(command, 'a Compose file, or a bundle')
    .option('--check <command>', 'for a service: a shell command, run in the container until it exits 0')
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
    'entitle suggest --plain -- docker run -p 8080:80 nginx',
    "sudo entitle suggest --image redis --check 'redis-cli ping'",
  );
  addPlain(addTrialOptions(command, 'the time that each trial has to pass (default: 120, or 30 for a bundle)'))
    .option('--tightest', 'keep only what the trials cannot do without, and name what that risks')
    .option('--no-history', "do not use the workload's history")
    .option('--verbose', 'list every trial, and the restrictions that were left out')
    .action(suggest);
}
