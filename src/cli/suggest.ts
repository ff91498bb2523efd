import { type Command, InvalidArgumentError } from 'commander';
import { annotationLine, readInput } from '../advice/input.js';
import { Misuse } from '../advice/misuse.js';
import type { Suggestion } from '../advice/suggest/search.js';
import { suggestFor } from '../advice/suggest/suggest.js';
import type { TrialOptions } from '../advice/suggest/trial.js';
import { interruption } from '../advice/throwaway.js';
import { addCommand, BUNDLE_HELP } from './command.js';
import { bullet, type Line, type OutputOptions, print, show, styled } from './output.js';

const NOTICE = [
  'The workload will run several times, in throw-away containers. Its writes to files go to',
  'overlays, but its network calls are real, and so are its hooks, devices and sockets.',
];

function seconds(text: string): number {
  const [, amount, unit] = /^(\d*\.?\d+)(s|m)?$/.exec(text) ?? [];
  const value = Number(amount) * (unit === 'm' ? 60 : 1);
  if (value > 0 && value <= 86_400) return value;
  throw new InvalidArgumentError('Give a number of seconds, up to a day.');
}

function lines({ entitlements, failures }: Suggestion): Line[] {
  return [
    styled('bold', annotationLine(entitlements)),
    ...(failures.length ? ['', 'Could not be tightened:'] : []),
    ...failures.flatMap(({ entitlement, failure }) =>
      bullet(failure.startsWith(entitlement) ? failure : `${entitlement}: ${failure}`),
    ),
  ];
}

async function suggest(bundle: string, options: OutputOptions & Omit<TrialOptions, 'signal'>): Promise<void> {
  if (options.checkOutside && !options.check) throw new Misuse('--check-outside needs --check COMMAND');
  const suggestion = await suggestFor(
    readInput(bundle),
    { ...options, signal: interruption() },
    {
      starting: () => print([...NOTICE, ''], process.stderr),
      tried: (label, failure) =>
        print([['  ', failure ? styled('yellow', 'fails ') : styled('green', 'passes'), `  ${label}`]], process.stderr),
    },
  );
  print([''], process.stderr);
  show(options, { ...suggestion, annotation: suggestion.entitlements.join(',') }, lines(suggestion));
}

export function addSuggest(program: Command): void {
  addCommand(
    program,
    'suggest',
    'find the tightest entitlements that a workload can run under, by running it',
    "entitle suggest ./bundle --check 'redis-cli ping'",
  )
    .argument('<bundle>', BUNDLE_HELP)
    .option('--check <command>', 'for a service: a shell command, run in the container until it exits 0')
    .option('--check-outside', "run the check with the host's programs, in the container's network")
    .option('--timeout <seconds>', 'the time that each trial has to pass', seconds, 30)
    .action(suggest);
}
