import type { Command } from 'commander';
import type { Findings, Stopped } from '../advisor/why/findings.js';
import { type AuditReport, type DenialReport, outcomeOf } from '../advisor/why/report.js';
import { splitRequest } from '../core/entitlements/request.js';
import { Misuse, Refusal } from '../core/oci/refusal.js';
import { howOften } from '../evidence/times.js';
import { readInputFile } from '../system/input-file.js';
import { interruption } from '../system/interruption.js';
import type { TrialOptions } from '../trial/checker.js';
import { whyFor } from '../trial/why.js';
import { whyFromGathered } from '../trial/why-gathered.js';
import { workloadNamed } from '../workload/naming.js';
import { addCommand } from './command.js';
import { seconds } from './durations.js';
import { exitCodeOf } from './failure.js';
import {
  bullet,
  type Line,
  type OutputOptions,
  print,
  printJson,
  section,
  show,
  styled,
  under,
  wrapped,
} from './output.js';
import { addRecordsOptions, gatherRecords, isGathering, namesInCluster, type RecordsOptions } from './records.js';
import { formatOption, type Located, REQUEST_RULE, sarifRule, toSarif } from './sarif.js';
import { addTrialOptions, trialOptions } from './suggest.js';
import { addRequest, isSeveral, type NamingOptions } from './workload.js';

type Options = OutputOptions &
  NamingOptions &
  RecordsOptions &
  Partial<Omit<TrialOptions, 'signal'>> & {
    entitlements?: string;
    entitlementsFile?: string;
    for?: number;
    format: string;
    ignoreHarmless?: boolean;
  };

const SECONDS = 30;
const MOST_SHOWN = 20;

function denialLines(
  { program, tried, by, remedy, count, last, harmless }: Stopped,
  { isForecast, covers }: Pick<DenialReport, 'isForecast' | 'covers'>,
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
    : 'The container has no entitlements, so none stopped it. Nor was --read-only, --cap-drop or no-new-privileges seen to.';
}

function stoppedLines({ denials }: Findings, basis: Pick<DenialReport, 'isForecast' | 'covers'>): Line[] {
  const more = denials.length - MOST_SHOWN;
  return [
    ...denials.slice(0, MOST_SHOWN).flatMap((one) => denialLines(one, basis)),
    ...(more > 0 ? [`and ${more} more, which --json lists`] : []),
  ];
}

function requestLines({ request, remarks, review = [] }: Findings, what: string): Line[] {
  const whole = request?.length ? styled('bold', request.join(',')) : '(no entitlements)';
  return request
    ? [
        ...section('Review what the request below adds, because an intruder can cause a denial too:', review),
        '',
        `This ${what}, in place of the whole present one, allows it:`,
        ...remarks.flatMap(bullet),
        whole,
      ]
    : [];
}

function auditLines(audit: AuditReport, { covers }: DenialReport): Line[] {
  const list = `The audit list in the ${audit.source}`;
  if (!audit.denials.length) return [`${list} has no finding.`];
  return [
    '',
    styled('bold', `${list} stopped nothing. If it were enforced:`),
    ...stoppedLines(audit, { isForecast: true, covers }),
    ...requestLines(audit, 'audit list'),
    '',
  ];
}

function lines(report: DenialReport): Line[] {
  const { denials, audits = [], failure, covers, unseen, notes = [] } = report;
  return [
    ...(denials.length ? stoppedLines(report, report) : [verdictOf(report)]),
    ...(failure ? wrapped(`It failed: ${failure}`) : []),
    ...audits.flatMap((audit) => auditLines(audit, report)),
    ...(covers ? wrapped(`The history covers ${covers}.`) : []),
    ...(unseen.length ? ['It did not see:', ...unseen.flatMap(bullet)] : []),
    ...notes.map((note) => styled('dim', `note: ${note}`)),
    ...(report.allow ? ['', 'This opens those destinations now, without a restart:', report.allow] : []),
    ...requestLines(report, 'request'),
  ];
}

const STOPPED_RULE = sarifRule('stopped', 'The workload needs more than its entitlements allow', 'error');

function asSarif(reports: readonly DenialReport[], file: string): object {
  const results = reports.flatMap(({ name, failure, isRefused, audits = [], denials }): Located[] => {
    const lead = name ? `${name}: ` : '';
    return [
      ...(isRefused ? [{ id: REQUEST_RULE.id, level: 'error', file, text: `${lead}${failure}` } as const] : []),
      ...[...denials, ...audits.flatMap((audit) => audit.denials)].map(
        ({ program, tried, by, remedy, harmless }): Located => ({
          ...{ id: STOPPED_RULE.id, level: harmless ? 'note' : 'error', file, entitlement: by[0] },
          text: `${lead}${program} tried to ${tried}, which ${by.join(' and ')} stops; ${remedy}`,
        }),
      ),
    ];
  });
  const failed = reports.filter((one) => outcomeOf([one]) === 'could-not-run');
  return toSarif(
    results,
    [STOPPED_RULE],
    failed.flatMap(({ failure }) => failure ?? []),
  );
}

/** A # at the start of a line, or after a space, begins a comment. */
function listIn(file: string): string {
  const items = splitRequest(readInputFile(file).replace(/(?<=^|\s)#.*/gm, ''));
  if (!items.length)
    throw new Refusal(`${file} names no entitlement, and so would stop nothing. Write one on each line`);
  return items.join(',');
}

async function fromGathered(words: string[], options: Options) {
  const { container, image, entitlements } = options;
  if (options.for)
    throw new Misuse('--for watches a container here, and gathered histories are of the past. Leave one out');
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

async function report(words: string[], given: Options): Promise<void> {
  const { entitlements, entitlementsFile: file, format, ignoreHarmless } = given;
  const options =
    file === undefined ? given : { ...given, entitlements: [listIn(file), entitlements ?? []].flat().join(',') };
  const { reports, workload } = await (isGathering(options) ? fromGathered : fromThisHost)(words, options);
  const outcome = outcomeOf(reports);
  if (outcome !== 'clean' && !(outcome === 'harmless' && ignoreHarmless)) process.exitCode = 1;
  if (format === 'sarif') return printJson(asSarif(reports, file ?? given.image ?? given.container ?? words[0] ?? ''));
  const [only] = reports;
  if (only && !(workload && isSeveral(workload))) return show(options, { outcome, ...only }, lines(only));
  const sections = reports.flatMap((one) => under(one.name, lines(one)));
  show(options, { outcome, workloads: reports.map((one) => ({ outcome: outcomeOf([one]), ...one })) }, sections);
}

async function why(words: string[], options: Options): Promise<void> {
  const [isSarif, json] = [options.format === 'sarif', options.json || options.format === 'json'];
  const asJson = (error: string) => (isSarif ? toSarif([], [], [error]) : { outcome: 'could-not-run', error });
  await report(words, { ...options, json }).catch((error) => {
    process.exitCode = exitCodeOf(error, isSarif || json ? asJson : undefined);
  });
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
    'sudo entitle why --image shop --entitlements-file entitlements.txt --for 1m --format sarif',
  );
  addRecordsOptions(addRequest(addTrialOptions(command, `how long to watch at most (default: ${SECONDS})`)))
    .option('--entitlements-file <file>', 'as -e, with the list in a file')
    .option('--for <time>', 'watch for this long, as 90s or 5m, even if the service is up earlier', seconds)
    .option('--ignore-harmless', 'exit 0 if all that was stopped is usually harmless')
    .addOption(formatOption())
    .action(why);
}
