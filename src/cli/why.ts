import type { Command } from 'commander';
import type { Stopped } from '../advisor/why/findings.js';
import type { DenialReport } from '../advisor/why/report.js';
import { Misuse } from '../core/oci/refusal.js';
import { howOften } from '../evidence/times.js';
import { interruption } from '../system/interruption.js';
import type { TrialOptions } from '../trial/checker.js';
import { whyFor } from '../trial/why.js';
import { whyFromGathered } from '../trial/why-gathered.js';
import { workloadNamed } from '../workload/naming.js';
import { addCommand } from './command.js';
import { bullet, type Line, type OutputOptions, print, show, styled, under, wrapped } from './output.js';
import { addRecordsOptions, gatherRecords, isGathering, namesInCluster, type RecordsOptions } from './records.js';
import { addTrialOptions, trialOptions } from './suggest.js';
import { addRequest, isSeveral, type NamingOptions } from './workload.js';

type Options = OutputOptions &
  NamingOptions &
  RecordsOptions &
  Partial<Omit<TrialOptions, 'signal'>> & { entitlements?: string };

const SECONDS = 30;
const MOST_SHOWN = 20;

function denialLines(
  { program, tried, by, remedy, count, last, harmless }: Stopped,
  { isForecast, covers }: DenialReport,
): Line[] {
  const when = covers ? [styled('dim', ` (${howOften(count, Date.parse(last))})`)] : [];
  return [
    [
      `${program} ${isForecast ? 'would not be able to' : 'could not'} ${tried}: stopped by `,
      styled('bold', by.join(' and ')),
      ...when,
    ],
    `  ${harmless ? `usually harmless, as ${harmless}; ` : ''}${remedy}`,
  ];
}

function verdictOf({ hasEntitlements, isForecast }: DenialReport): string {
  if (isForecast) return 'The set stops nothing that the workload was seen to do.';
  return hasEntitlements
    ? 'No entitlement was seen to stop a call.'
    : 'The container has no entitlements, so none stopped it.';
}

function lines(report: DenialReport): Line[] {
  const { denials, failure, covers, unseen, notes = [], request, remarks } = report;
  const more = denials.length - MOST_SHOWN;
  const whole = request?.length ? styled('bold', request.join(',')) : '(no entitlements)';
  return [
    ...(denials.length ? denials.slice(0, MOST_SHOWN).flatMap((one) => denialLines(one, report)) : [verdictOf(report)]),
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

async function fromGathered(words: string[], options: Options) {
  const { container, image, entitlements } = options;
  const workload = words.length || image ? await workloadNamed({ ...options, words }) : undefined;
  if (options.cluster && !workload && !container)
    throw new Misuse('--cluster needs a manifest, or --container NAMESPACE/OWNER/CONTAINER');
  const records = await gatherRecords(options, () => (workload ? namesInCluster(workload) : [container ?? '']));
  return { workload, reports: await whyFromGathered(records, workload ?? container, entitlements) };
}

const fromThisHost = (words: string[], options: Options) =>
  whyFor(words, {
    ...options,
    trialOptions: (named) => trialOptions(named, { timeout: SECONDS, ...options }, interruption()),
    watching: (seconds) =>
      print([`Watching for ${seconds} seconds, or until Ctrl-C. Repeat now the action that fails.`], process.stderr),
  });

async function why(words: string[], options: Options): Promise<void> {
  const { reports, workload } = await (isGathering(options) ? fromGathered : fromThisHost)(words, options);
  if (reports.some(({ denials, failure }) => denials.length || failure)) process.exitCode = 1;
  const [only] = reports;
  if (only && !(workload && isSeveral(workload))) return show(options, only, lines(only));
  const sections = reports.flatMap((one) => under(one.name, lines(one)));
  show(options, { workloads: reports }, sections);
}

export function addWhy(program: Command): void {
  const command = addCommand(
    program,
    'why',
    'say which entitlement stopped what, or would stop it',
    'sudo entitle why --container web',
    'sudo entitle why --container web -e security.service,security.fs-read-only',
    'entitle why --cluster deployment.yaml -e security.service',
    'sudo entitle why --image nginx -e security.fs-read-only',
  );
  addRecordsOptions(addRequest(addTrialOptions(command, `how long to watch at most (default: ${SECONDS})`))).action(
    why,
  );
}
