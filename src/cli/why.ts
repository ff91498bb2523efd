import type { Command } from 'commander';
import type { Stopped } from '../advice/why/findings.js';
import { type Account, whyInHistory, whyInLive, whyInRun } from '../advice/why/why.js';
import { failureOf } from '../engines/clients/inspection.js';
import { isRefusal } from '../oci/refusal.js';
import type { InForce } from '../plan/plan.js';
import { sidecarTrouble } from '../sidecar/egress/notes.js';
import { interruption } from '../system/interruption.js';
import type { TrialOptions } from '../trials/checker.js';
import { runnablesOf } from '../trials/open.js';
import { findRun, isWatching, type Records, readRecords, timeOf } from '../watch/coverage.js';
import { preview } from '../workloads/input.js';
import { type OfContainer, type Workload, workloadNamed } from '../workloads/naming.js';
import { subjectsOf } from '../workloads/subjects.js';
import { loadPolicy } from '../wrapper/policy-file.js';
import { addCommand } from './command.js';
import { bullet, type Line, type OutputOptions, print, show, styled, wrapped } from './output.js';
import { addTrialOptions, trialOptions } from './suggest.js';
import { addRequest, isSeveral, type NamingOptions } from './workload.js';

type Options = OutputOptions & NamingOptions & Partial<Omit<TrialOptions, 'signal'>> & { entitlements?: string };

const SECONDS = 30;
const MOST_SHOWN = 20;

function denialLines(
  { program, tried, by, remedy, count, last, harmless }: Stopped,
  { isForecast, covers }: Account,
): Line[] {
  const when = covers
    ? [styled('dim', ` (${count === 1 ? 'once, at' : `${count} times, last at`} ${timeOf(Date.parse(last))})`)]
    : [];
  return [
    [
      `${program} ${isForecast ? 'would not be able to' : 'could not'} ${tried}: stopped by `,
      styled('bold', by.join(' and ')),
      ...when,
    ],
    `  ${harmless ? `usually harmless, as ${harmless}; ` : ''}${remedy}`,
  ];
}

function verdictOf({ hasEntitlements, isForecast }: Account): string {
  if (isForecast) return 'The set stops nothing that the workload was seen to do.';
  return hasEntitlements
    ? 'No entitlement was seen to stop a call.'
    : 'The container has no entitlements, so none stopped it.';
}

function lines(account: Account): Line[] {
  const { denials, failure, covers, unseen, notes = [], request, remarks } = account;
  const more = denials.length - MOST_SHOWN;
  const whole = request?.length ? styled('bold', request.join(',')) : '(no entitlements)';
  return [
    ...(denials.length
      ? denials.slice(0, MOST_SHOWN).flatMap((one) => denialLines(one, account))
      : [verdictOf(account)]),
    ...(more > 0 ? [`and ${more} more, which --json lists`] : []),
    ...(failure ? wrapped(`It failed: ${failure}`) : []),
    ...(covers ? wrapped(`The history covers ${covers}.`) : []),
    ...(unseen.length ? ['It did not see:', ...unseen.flatMap(bullet)] : []),
    ...notes.map((note) => styled('dim', `note: ${note}`)),
    ...(request
      ? ['', 'This request, in place of the whole present one, allows it:', ...remarks.flatMap(bullet), whole]
      : []),
  ];
}

/** What a request amounts to for the container under this host's policy, or why the container would not start under it. */
async function inForceFor(
  request: string,
  workload?: Workload,
): Promise<{ entitlements: InForce[]; failure?: string }> {
  const { catalogue } = await loadPolicy();
  const asked = catalogue.resolve(request).flatMap((one) =>
    catalogue.expand(one).map(
      (part): InForce => ({
        name: part.fullName,
        source: 'annotation',
        ...(part !== one && { via: one.fullName }),
      }),
    ),
  );
  const [subject] = workload ? await subjectsOf(workload) : [];
  if (!subject) return { entitlements: asked };
  return preview(subject.input, subject.policy, request).catch((error) =>
    isRefusal(error) ? { entitlements: asked, failure: `it would not start: ${error.message}` } : Promise.reject(error),
  );
}

/** The answer from a container's history, unless only watching it now can give one. */
async function fromHistory(
  records: Records,
  name: string,
  request?: string,
  workload?: OfContainer,
): Promise<Account | undefined> {
  const found = findRun(records, workload?.live?.id ?? String(workload?.known?.inspected.Id ?? name));
  if (!found || (request === undefined && workload?.live?.state.status === 'running' && !isWatching(records)))
    return undefined;
  const { catalogue } = await loadPolicy();
  const { entitlements, failure } =
    request === undefined
      ? { ...found.run, failure: failureOf(workload?.known?.inspected) }
      : await inForceFor(request, workload);
  return {
    ...whyInHistory(found.history, records, entitlements, catalogue, request !== undefined, workload?.live),
    failure,
  };
}

async function byRunning(workload: Workload, options: Options, records?: Records): Promise<Account[]> {
  const trying = trialOptions(workload, { timeout: SECONDS, ...options }, interruption());
  const live = workload.kind === 'container' && options.entitlements === undefined ? workload.live : undefined;
  if (live?.state.status === 'running') {
    const began = () =>
      print(
        [`Watching for ${trying.timeout} seconds, or until Ctrl-C. Repeat now the action that fails.`],
        process.stderr,
      );
    const watching = { seconds: trying.timeout, signal: trying.signal, began };
    return [
      await whyInLive(
        live,
        (await loadPolicy()).catalogue,
        watching,
        records && findRun(records, live.id)?.history.entries,
      ),
    ];
  }
  const accounts: Account[] = [];
  for (const open of await runnablesOf(workload, trying.signal)) {
    const runnable = await open();
    accounts.push(await whyInRun(runnable, options.entitlements, trying).finally(runnable.close));
  }
  const reason = records?.isReadable
    ? 'it has no history. "sudo entitle watch" keeps one'
    : 'only root can read its history';
  if (records) accounts[0]?.unseen.unshift(`what the container itself did, and ran a copy of it, as ${reason}`);
  return accounts;
}

async function accountsOf(words: string[], options: Options): Promise<{ accounts: Account[]; isMany?: boolean }> {
  const { container, entitlements } = options;
  const records = container !== undefined && !words.length && !options.image ? await readRecords() : undefined;
  // A history outlives its container.
  const workload = await workloadNamed({ ...options, words }).catch((error) =>
    records && isRefusal(error) && findRun(records, container ?? '') ? undefined : Promise.reject(error),
  );
  const recorded =
    records && (await fromHistory(records, container ?? '', entitlements, workload as OfContainer | undefined));
  if (!workload) return { accounts: recorded ? [recorded] : [] };
  const accounts = recorded ? [recorded] : await byRunning(workload, options, records);
  const trouble = workload.kind === 'container' && workload.live ? sidecarTrouble(workload.live.id) : undefined;
  const told = (one: Account): Account =>
    trouble?.isDown
      ? { ...one, failure: trouble.text }
      : { ...one, notes: [...(one.notes ?? []), trouble?.text ?? ''] };
  return { accounts: trouble ? accounts.map(told) : accounts, isMany: isSeveral(workload) };
}

async function why(words: string[], options: Options): Promise<void> {
  const { accounts, isMany } = await accountsOf(words, options);
  if (accounts.some(({ denials, failure }) => denials.length || failure)) process.exitCode = 1;
  const [only] = accounts;
  if (only && !isMany) return show(options, only, lines(only));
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
    'say which entitlement stopped what, or would stop it',
    'sudo entitle why --container web',
    'sudo entitle why --container web -e security.service,security.fs-read-only',
    'sudo entitle why --image nginx -e security.fs-read-only',
  );
  addRequest(addTrialOptions(command, `how long to watch at most (default: ${SECONDS})`)).action(why);
}
