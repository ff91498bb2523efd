import type { Command } from 'commander';
import { parse } from 'yaml';
import { type Advice, suggestFor } from '../advice/suggest/suggest.js';
import type { Progress } from '../advice/suggest/trials.js';
import { Misuse } from '../engines/misuse.js';
import { interruption } from '../system/interruption.js';
import type { TrialOptions } from '../trials/checker.js';
import { runnablesOf } from '../trials/open.js';
import { overrideFile } from '../workloads/answers.js';
import { type Workload, workloadNamed } from '../workloads/naming.js';
import { addCommand } from './command.js';
import { bullet, type OutputOptions, print, show, styled } from './output.js';
import { addWorkload, type NamingOptions, orRefusal, refusalLine, seconds } from './workload.js';

type Options = OutputOptions & NamingOptions & Partial<Omit<TrialOptions, 'signal'>>;

const NOTICE = [
  'The workload will run several times, in throw-away containers with stand-ins for its volumes.',
  'Its network calls are real, and so are its devices.',
];

function remarks({ failures, unjudged, tighter, destinations }: Advice): string[] {
  const section = (title: string, items: readonly string[]) =>
    items.length ? ['', title, ...items.flatMap((text) => bullet(text))] : [];
  return [
    ...section('It connected to:', destinations ?? []),
    ...section(
      'It cannot run under:',
      failures.map(({ entitlement, failure }) =>
        failure.startsWith(entitlement) ? failure : `${entitlement}: ${failure}`,
      ),
    ),
    ...section('A short trial could not judge:', unjudged),
    ...section('Tighter still:', tighter),
  ];
}

const progress: Progress = {
  tried: (label, failure) =>
    print([['  ', failure ? styled('yellow', 'fails ') : styled('green', 'passes'), `  ${label}`]], process.stderr),
};

export function trialOptions(workload: Workload, options: Options, signal: AbortSignal): TrialOptions {
  if (options.checkOutside && !options.check) throw new Misuse('--check-outside needs --check COMMAND');
  if (options.check && workload.kind === 'stack' && workload.services.length > 1)
    throw new Misuse('--check needs --service');
  // An image's first start may have a database to set up.
  return { ...options, timeout: options.timeout ?? (workload.kind === 'bundle' ? 30 : 120), signal };
}

async function suggest(words: string[], options: Options): Promise<void> {
  const workload = await workloadNamed({ ...options, words });
  const trying = trialOptions(workload, options, interruption());
  const openers = await runnablesOf(workload, trying.signal);
  const all: (Advice | { name?: string; refusal: string })[] = [];
  for (const [index, open] of openers.entries()) {
    const name = workload.kind === 'stack' ? workload.services[index] : undefined;
    const advised = open().then((runnable) => {
      print([...(index ? [] : NOTICE), '', ...(name ? [styled('bold', `${name}:`)] : [])], process.stderr);
      return suggestFor(runnable, trying, progress).finally(runnable.close);
    });
    const advice = await orRefusal(workload, advised);
    all.push({ name, ...advice });
    if (!options.json)
      print('refusal' in advice ? [refusalLine(`${name}: ${advice.refusal}`)] : remarks(advice), process.stderr);
  }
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
    'find the tightest entitlements that a workload can run under, by running it',
    'sudo entitle suggest -- docker run -p 8080:80 nginx',
    'sudo entitle suggest compose.yaml > hardened.yaml',
    "sudo entitle suggest --image redis --check 'redis-cli ping'",
  );
  addTrialOptions(command, 'the time that each trial has to pass (default: 120, or 30 for a bundle)').action(suggest);
}
