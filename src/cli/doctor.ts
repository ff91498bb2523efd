import type { Command } from 'commander';
import { diagnose } from '../admin/doctor/diagnose.js';
import type { Finding } from '../admin/doctor/finding.js';
import { interruption } from '../system/interruption.js';
import { addCommand } from './command.js';
import { type Line, type OutputOptions, show, styled } from './output.js';

const COLOURS = { ok: 'green', warning: 'yellow', problem: 'red' } as const;

function lines({ area, status, text, remedy }: Finding): Line[] {
  return [
    [styled(COLOURS[status], status.padEnd(8)), area.padEnd(14), text],
    ...(remedy ? [' '.repeat(22) + remedy] : []),
  ];
}

async function doctor(options: OutputOptions & { prefix?: string }): Promise<void> {
  const findings = await diagnose(options.prefix, interruption());
  const isFine = findings.every(({ status }) => status !== 'problem');
  if (!isFine) process.exitCode = 1;
  show(options, { ok: isFine, findings }, findings.flatMap(lines));
}

export function addDoctor(program: Command): void {
  addCommand(
    program,
    'doctor',
    "check this host's setup, and test in a real container that a restriction works",
    'sudo entitle doctor',
  )
    .option('--prefix <folder>', "read the engines' configuration under this folder")
    .action(doctor);
}
