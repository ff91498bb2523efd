import type { Command } from 'commander';
import { inventory, type Listed, type UnderPolicy } from '../admin/inventory.js';
import type { Stopped } from '../advisor/why/findings.js';
import { counted } from '../evidence/gaps.js';
import { isWatching } from '../evidence/records.js';
import { loadPolicy } from '../runtime/wrapper/policy-file.js';
import { readRecords } from '../watcher/store.js';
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

function lines(containers: readonly Listed[], isWatched: boolean): Line[] {
  const hasDenials = containers.some(({ denials }) => denials !== undefined);
  const unsure = containers.filter(({ entitlements, unseen }) => entitlements.length && unseen?.length);
  const cells = ({ engine, name, status, denials }: Listed) => [
    engine,
    name.replace(/^([0-9a-f]{12})[0-9a-f]{52}$/, '$1'),
    status,
    ...(hasDenials ? [String(denials ?? '?')] : []),
  ];
  const rows = [['ENGINE', 'NAME', 'STATUS', ...(hasDenials ? ['DENIALS'] : [])], ...containers.map(cells)];
  const padded = (row: string[]) =>
    row.map((cell, at) => cell.padEnd(Math.max(...rows.map((other) => other[at]?.length ?? 0)) + 2)).join('');
  return [
    styled('bold', `${padded(rows[0] ?? [])}ENTITLEMENTS`),
    ...containers.flatMap((one): Line[] => {
      const { bypassed, hasSlip, entitlements, warnings, underPolicy } = one;
      return [
        [
          padded(cells(one)),
          bypassed || (hasSlip && !entitlements.length) ? styled('red', 'NOT ENFORCED') : entitlements.join(',') || '-',
        ],
        ...warnings.map((text): Line => ['  ', ...warningLine(text)]),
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
    ...(process.geteuid?.()
      ? [styled('dim', 'Only root sees every container, and what the policy added to each.')]
      : isWatched
        ? []
        : [styled('dim', 'No watcher is running, so denials are not being counted. "entitle watch" starts one.')]),
  ];
}

async function ps(options: OutputOptions & { policy?: string }): Promise<void> {
  const records = await readRecords();
  const containers = await inventory(
    records,
    options.policy === undefined ? undefined : await loadPolicy(options.policy),
  );
  const isHarmed = ({ underPolicy }: Listed) =>
    underPolicy?.verdict === 'refused' || underPolicy?.wouldStop?.some(({ harmless }) => !harmless);
  if (containers.some((one) => one.bypassed || one.hasSlip || one.lacksSidecar || isHarmed(one))) process.exitCode = 1;
  const data = { containers, isWatching: isWatching(records), damaged: records.damaged };
  show(options, data, [...lines(containers, isWatching(records)), ...faultLines(records)]);
}

export function addPs(program: Command): void {
  addCommand(
    program,
    'ps',
    "list every engine's containers with their entitlements",
    'sudo entitle ps',
    'sudo entitle ps --policy new.toml',
  )
    .option(
      '--policy <file>',
      'also show which containers this policy would refuse or change, and what it would stop in their histories',
    )
    .action(ps);
}
