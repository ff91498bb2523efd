import type { Command } from 'commander';
import { examine, type Finding } from '../advice/doctor/finding.js';
import { apparmor, cgroups, kernel, node, policy, runtime, seccomp } from '../advice/doctor/machine.js';
import { proof } from '../advice/doctor/proof.js';
import { registration } from '../advice/doctor/registration.js';
import { interruption } from '../advice/throwaway.js';
import { ENGINES, prefixOf } from '../engines/all.js';
import { addCommand } from './command.js';
import { type Line, type OutputOptions, show, styled } from './output.js';

const COLOURS = { ok: 'green', warning: 'yellow', problem: 'red' } as const;

function lines({ area, status, text, remedy }: Finding): Line[] {
  return [
    [styled(COLOURS[status], status.padEnd(8)), area.padEnd(11), text],
    ...(remedy ? [' '.repeat(19) + remedy] : []),
  ];
}

async function doctor(options: OutputOptions & { prefix?: string }): Promise<void> {
  const signal = interruption();
  const engines = ENGINES.map((engine) => [engine.name, () => registration(engine, prefixOf(options.prefix))] as const);
  const looks = [
    ...Object.entries({ runtime, node, kernel, cgroups, seccomp, apparmor, policy }),
    ...engines,
    ['container', proof] as const,
  ];
  const findings: Finding[] = [];
  for (const [area, look] of looks) {
    findings.push(...(await examine(area, look)));
    signal.throwIfAborted();
  }
  const isFine = findings.every(({ status }) => status !== 'problem');
  if (!isFine) process.exitCode = 1;
  show(options, { ok: isFine, findings }, findings.flatMap(lines));
}

export function addDoctor(program: Command): void {
  addCommand(program, 'doctor', 'examine this host, and prove a restriction in a real container', 'sudo entitle doctor')
    .option('--prefix <folder>', "read the engines' configuration under this folder")
    .action(doctor);
}
