import type { Command } from 'commander';
import { inventory, type Listed } from '../host/inventory.js';
import { loadPolicy } from '../wrapper/policy-file.js';
import { addCommand } from './command.js';
import { type Line, type OutputOptions, show, styled } from './output.js';

const COLOURS = { same: 'green', changed: 'yellow', refused: 'red', 'not applied': 'dim' } as const;

function lines(containers: readonly Listed[]): Line[] {
  const cells = ({ engine, name, status }: Listed) => [
    engine,
    name.replace(/^([0-9a-f]{12})[0-9a-f]{52}$/, '$1'),
    status,
  ];
  const rows = [['ENGINE', 'NAME', 'STATUS'], ...containers.map(cells)];
  const padded = (row: string[]) =>
    row.map((cell, at) => cell.padEnd(Math.max(...rows.map((other) => other[at]?.length ?? 0)) + 2)).join('');
  return [
    styled('bold', `${padded(rows[0] ?? [])}ENTITLEMENTS`),
    ...containers.flatMap((one): Line[] => {
      const { bypassed, entitlements, warnings, underPolicy } = one;
      return [
        [padded(cells(one)), bypassed ? styled('red', 'NOT ENFORCED') : entitlements.join(',') || '-'],
        ...warnings.map((text): Line => ['  ', styled('yellow', 'warning: '), text]),
        ...(underPolicy
          ? [
              [
                '  under the policy: ',
                styled(COLOURS[underPolicy.verdict], underPolicy.verdict),
                underPolicy.detail ? `: ${underPolicy.detail}` : '',
              ],
            ]
          : []),
      ];
    }),
    ...(process.geteuid?.()
      ? [styled('dim', 'Only root sees every container, and what the policy added to each.')]
      : []),
  ];
}

async function ps(options: OutputOptions & { policy?: string }): Promise<void> {
  const containers = await inventory(options.policy === undefined ? undefined : await loadPolicy(options.policy));
  if (containers.some(({ bypassed, underPolicy }) => bypassed || underPolicy?.verdict === 'refused'))
    process.exitCode = 1;
  show(options, { containers }, lines(containers));
}

export function addPs(program: Command): void {
  addCommand(
    program,
    'ps',
    "list every engine's containers with their entitlements",
    'sudo entitle ps',
    'sudo entitle ps --policy new.toml',
  )
    .option('--policy <file>', 'also show which containers this policy would refuse or change')
    .action(ps);
}
