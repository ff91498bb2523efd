import type { Command } from 'commander';
import type { AuditStatus } from '../admin/audit-status.js';
import { inventory, type Listed, needsWatcher } from '../admin/inventory.js';
import type { UnderPolicy } from '../admin/under-policy.js';
import type { Stopped } from '../advisor/why/findings.js';
import { messageOf } from '../core/oci/refusal.js';
import { emptyPolicy } from '../core/policy/policy.js';
import { describeLoss } from '../evidence/confinement.js';
import { counted } from '../evidence/gaps.js';
import { isWatching, type Records } from '../evidence/records.js';
import { duration, timeOf } from '../evidence/times.js';
import { loadPolicy } from '../runtime/wrapper/policy-file.js';
import { isRootless } from '../system/proc.js';
import { type Drift, driftOnHost } from '../watcher/confinements.js';
import { readRecords } from '../watcher/store.js';
import { shellLine } from '../workload/clients/run-command.js';
import { onThisHost } from '../workload/input.js';
import { addCommand } from './command.js';
import { bullet, type Line, type OutputOptions, show, styled, warningLine } from './output.js';
import { faultLines } from './records.js';

const COLOURS = { same: 'green', changed: 'yellow', refused: 'red', 'not applied': 'dim' } as const;

const MOST_SHOWN = 5;

const verdictLine = ({ verdict, detail }: UnderPolicy): Line => [
  '  under the policy: ',
  styled(COLOURS[verdict], verdict),
  ...(detail ? [`: ${detail}`] : []),
];

function forecastLines({ verdict, wouldStop, covers, unseen = [] }: UnderPolicy): Line[] {
  if (verdict === 'refused' || (!wouldStop && verdict !== 'changed')) return [];
  if (!wouldStop) return [styled('dim', '    it has no history, so what that would stop is not known')];
  const lead = verdict === 'not applied' ? 'under the wrapper, ' : '';
  const more = wouldStop.length - MOST_SHOWN;
  const line = ({ program, tried, by }: Stopped) =>
    `    ${lead}${program} would not be able to ${tried}: stopped by ${by.join(' and ')}`;
  return [
    ...(wouldStop.length ? [] : [`    ${lead}that stops nothing in its history`]),
    ...wouldStop.slice(0, MOST_SHOWN).map(line),
    ...(more > 0 ? [`    and ${more} more, which --json lists`] : []),
    styled('dim', `    the history covers ${covers}. It did not see:`),
    ...unseen.flatMap(bullet).map((text) => styled('dim', `    ${text}`)),
  ];
}

const SOURCES = { annotation: '', environment: ' (from the environment)', policy: ' (from the policy)' };

function auditLines({ lists, problems }: AuditStatus): Line[] {
  return [
    ...lists.flatMap(({ source, names, quietSeconds, isProven }): Line[] => [
      `  audited${SOURCES[source]}: ${names.join(',')}`,
      ...(quietSeconds === undefined
        ? []
        : [
            styled(
              isProven ? 'green' : 'dim',
              `    no finding in ${duration(quietSeconds)} of running${isProven ? ', which is long enough to enforce it' : ''}`,
            ),
          ]),
    ]),
    ...problems.map((text): Line => ['  ', ...warningLine(text)]),
  ];
}

const driftLines = ({ workload: { name, image }, losses }: Drift): Line[] => [
  ...losses
    .slice(-1)
    .map(
      (loss): Line => [
        styled('red', 'lost confinement: '),
        `${name}${image && ` (${image})`}, at ${timeOf(loss.time)}: ${describeLoss(loss)}`,
      ],
    ),
  `  If that is meant, run: ${shellLine(['entitle', 'accept', image || name])}`,
];

function watcherLines(containers: readonly Listed[], records: Records): Line[] {
  const unjudged = containers.filter(needsWatcher).length;
  if (isRootless()) {
    const audits = unjudged
      ? ' Only root can tell whether a watcher judges the audit lists, and none follows a rootless container.'
      : '';
    return [styled('dim', `Only root sees every container, and what the policy added to each.${audits}`)];
  }
  if (typeof records.watcher === 'object')
    return records.watcher.isLight
      ? [styled('dim', 'The watcher runs with --light, and sees only programs, capabilities and destinations.')]
      : [];
  return [
    unjudged
      ? styled(
          'red',
          `No watcher is running, so nothing judges the audit lists of ${counted(unjudged, 'container')}. "entitle watch" starts one.`,
        )
      : styled('dim', 'No watcher is running, so denials are not being counted. "entitle watch" starts one.'),
  ];
}

function lines(containers: readonly Listed[], isWatched: boolean): Line[] {
  const hasAudits = containers.some(({ audit }) => audit?.lists.length);
  const hasDenials = containers.some(({ denials }) => denials !== undefined);
  const unsure = containers.filter(({ entitlements, unseen }) => entitlements.length && unseen?.length);
  const cells = ({ engine, name, status, denials, audit }: Listed) => [
    engine,
    name.replace(/^([0-9a-f]{12})[0-9a-f]{52}$/, '$1'),
    status,
    ...(hasDenials ? [String(denials ?? '?')] : []),
    ...(hasAudits ? [audit?.lists.length ? String(audit.findings ?? '?') : '-'] : []),
  ];
  const rows = [
    ['ENGINE', 'NAME', 'STATUS', ...(hasDenials ? ['DENIALS'] : []), ...(hasAudits ? ['FINDINGS'] : [])],
    ...containers.map(cells),
  ];
  const padded = (row: string[]) =>
    row.map((cell, at) => cell.padEnd(Math.max(...rows.map((other) => other[at]?.length ?? 0)) + 2)).join('');
  return [
    styled('bold', `${padded(rows[0] ?? [])}ENTITLEMENTS`),
    ...containers.flatMap((one): Line[] => {
      const { bypassed, hasSlip, entitlements, warnings, audit, underPolicy } = one;
      return [
        [
          padded(cells(one)),
          bypassed || (hasSlip && !entitlements.length) ? styled('red', 'NOT ENFORCED') : entitlements.join(',') || '-',
        ],
        ...warnings.map((text): Line => ['  ', ...warningLine(text)]),
        ...(audit ? auditLines(audit) : []),
        ...(underPolicy ? [verdictLine(underPolicy), ...forecastLines(underPolicy)] : []),
      ];
    }),
    ...(unsure.length && isWatched
      ? [
          styled(
            'dim',
            `Denials may be missing for ${counted(unsure.length, 'container')}. "entitle history NAME" shows the gaps.`,
          ),
        ]
      : []),
  ];
}

async function ps(options: OutputOptions & { policy?: string }): Promise<void> {
  const records = await readRecords();
  const next = options.policy === undefined ? undefined : await loadPolicy(options.policy);
  const faults: string[] = [];
  const current = await loadPolicy().catch((error) => {
    faults.push(`the policy's audit list is not shown: ${messageOf(error)}`);
    return emptyPolicy('');
  });
  const containers = await inventory(records, current, next);
  const { drifts = [], faults: unread = [] } = isRootless() ? {} : driftOnHost(onThisHost(current));
  faults.push(...unread.map((fault) => `a loss of entitlements could go unnoticed: ${fault}`));
  const isUnjudged = !isRootless() && !isWatching(records) && containers.some(needsWatcher);
  const isHarmed = ({ underPolicy }: Listed) =>
    underPolicy?.verdict === 'refused' || underPolicy?.wouldStop?.some(({ harmless }) => !harmless);
  const isAmiss = (one: Listed) =>
    one.bypassed || one.hasSlip || one.lacksSidecar || one.audit?.problems.length || isHarmed(one);
  if (containers.some(isAmiss) || isUnjudged || drifts.length || unread.length) process.exitCode = 1;
  const data = {
    containers,
    lostConfinement: drifts,
    isWatching: isWatching(records),
    damaged: records.damaged,
    faults,
  };
  show(options, data, [
    ...lines(containers, isWatching(records)),
    ...drifts.flatMap(driftLines),
    ...watcherLines(containers, records),
    ...faults.map(warningLine),
    ...faultLines(records),
  ]);
}

export function addPs(program: Command): void {
  addCommand(
    program,
    'ps',
    "list every engine's containers with their entitlements and audit lists",
    'sudo entitle ps',
    'sudo entitle ps --policy new.toml',
  )
    .option(
      '--policy <file>',
      'also show which containers this policy would refuse or change, and what it would stop in their histories',
    )
    .action(ps);
}
