// The options and the output that suggest and explain share for plain settings.
import { writeFileSync } from 'node:fs';
import type { Command } from 'commander';
import { Misuse } from '../core/oci/refusal.js';
import { cannot } from '../system/files.js';
import { type PlainWorkload, plainAnswer } from '../workload/plain/answer.js';
import type { PlainSettings } from '../workload/plain/settings.js';
import { type OutputOptions, print, section, show } from './output.js';

export interface PlainFlags {
  plain?: boolean;
  seccomp?: string;
}

export const addPlain = (command: Command) =>
  command
    .option('--plain', 'print ordinary Docker flags, Compose keys or a securityContext, which work without the wrapper')
    .option('--seccomp <file>', 'with --plain: also write a seccomp profile to this file');

export function checkPlainFlags({ plain, seccomp }: PlainFlags): void {
  if (seccomp !== undefined && !plain) throw new Misuse('--seccomp needs --plain');
  if (seccomp === '') throw new Misuse('--seccomp needs the name of a file');
}

/** The rules for system calls are many, and all have one remedy. */
function unsaidTexts({ unsaid }: PlainSettings): string[] {
  const isCall = ({ text }: { text: string }) => text.includes('--seccomp FILE');
  const blocking = [...new Set(unsaid.filter(isCall).map(({ entitlement }) => entitlement))];
  return [
    ...(blocking.length ? [`the rules for system calls of ${blocking.join(', ')}. Add --seccomp FILE for those`] : []),
    ...unsaid.filter((one) => !isCall(one)).map(({ entitlement, text }) => `${entitlement} ${text}`),
  ];
}

/** `containers` are in the workload's order. One that was refused has no settings. All else about them goes into the JSON. */
export async function showPlain(
  workload: PlainWorkload,
  containers: readonly { name?: string; settings?: PlainSettings }[],
  options: OutputOptions & PlainFlags,
): Promise<void> {
  const { answer, profiles, podSecurity, differences } = await plainAnswer(
    workload,
    containers.map(({ settings }) => settings),
    options.seccomp,
  );
  for (const [file, text] of Object.entries(profiles)) {
    try {
      writeFileSync(file, text);
    } catch (error) {
      throw cannot('write', file, error);
    }
  }
  const unsaid = containers.flatMap(({ name, settings }) =>
    (settings ? unsaidTexts(settings) : []).map((text) => (containers.length > 1 ? `${name}: ${text}` : text)),
  );
  const levels = podSecurity.map(
    ({ name, level, lacks }) =>
      `${name} meets ${level}${lacks.length ? `, and no more because ${lacks.join('; ')}` : ''}`,
  );
  const remarks = [
    ...section('Plain settings cannot say:', unsaid),
    ...section('Unlike under entitlements:', differences),
    ...section('Pod Security:', levels),
    ...section('It wrote:', Object.keys(profiles)),
  ];
  // The empty line sets the answer apart where both are on one terminal.
  if (!options.json) print(process.stdout.isTTY ? [...remarks, ''] : remarks, process.stderr);
  const workloads = containers.map(({ settings, ...rest }) => ({
    ...rest,
    answer: undefined,
    unsaid: settings?.unsaid,
  }));
  // Only the answer goes to stdout, so that it can be saved or piped.
  show(options, { workloads, differences, podSecurity, profiles: Object.keys(profiles), answer }, answer.split('\n'));
}
