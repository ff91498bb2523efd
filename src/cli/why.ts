import type { Command } from 'commander';
import { type Account, whyInLive, whyInRun } from '../advice/why/why.js';
import type { TrialOptions } from '../trials/checker.js';
import { runnablesOf } from '../trials/open.js';
import { interruption } from '../trials/throwaway.js';
import { type Workload, workloadNamed } from '../workloads/naming.js';
import { addCommand } from './command.js';
import { type Line, type OutputOptions, print, show, styled, wrapped } from './output.js';
import { addTrialOptions, trialOptions } from './suggest.js';
import { addRequest, isSeveral, type NamingOptions } from './workload.js';

type Options = OutputOptions & NamingOptions & Partial<Omit<TrialOptions, 'signal'>> & { entitlements?: string };

const SECONDS = 30;

const lines = (account: Account) => [
  ...findingLines(account),
  ...(account.notes ?? []).map((note) => styled('dim', `note: ${note}`)),
];

function findingLines({ denials, failure, hasEntitlements }: Account): Line[] {
  const found = denials.flatMap(({ program, tried, by, remedy }): Line[] => [
    [`${program} could not ${tried}: stopped by `, styled('bold', by.join(' and '))],
    `  ${remedy}`,
  ]);
  if (found.length) return found;
  const verdict = hasEntitlements
    ? 'No entitlement was seen to stop a call.'
    : 'The container has no entitlements, so none stopped it.';
  return [verdict, ...(failure ? wrapped(`It failed: ${failure}`) : [])];
}

async function accountsOf(workload: Workload, options: Options): Promise<Account[]> {
  const trying = trialOptions(workload, { timeout: SECONDS, ...options }, interruption());
  const live = workload.kind === 'container' && options.entitlements === undefined ? workload.live : undefined;
  if (live?.state.status === 'running') {
    print([`Watching for ${trying.timeout} seconds, or until Ctrl-C. Make it do now what fails.`], process.stderr);
    return [await whyInLive(live, trying.timeout, trying.signal)];
  }
  const accounts: Account[] = [];
  for (const open of await runnablesOf(workload, trying.signal)) {
    const runnable = await open();
    accounts.push(await whyInRun(runnable, options.entitlements, trying).finally(runnable.close));
  }
  return accounts;
}

async function why(words: string[], options: Options): Promise<void> {
  const workload = await workloadNamed({ ...options, words });
  const accounts = await accountsOf(workload, options);
  if (accounts.some(({ denials, failure }) => denials.length || failure)) process.exitCode = 1;
  const [only] = accounts;
  if (only && !isSeveral(workload)) return show(options, only, lines(only));
  show(
    options,
    { workloads: accounts },
    accounts.flatMap((one) => [styled('bold', `${one.name}:`), ...lines(one), '']),
  );
}

export function addWhy(program: Command): void {
  const command = addCommand(
    program,
    'why',
    'run or watch a workload, and say which entitlement stopped what',
    'sudo entitle why --container web',
    'sudo entitle why --image nginx -e security.fs-read-only',
  );
  addRequest(addTrialOptions(command, `how long to watch at most (default: ${SECONDS})`)).action(why);
}
