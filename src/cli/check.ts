import { type Command, Option } from 'commander';
import { type Assessment, assess } from '../advice/check/assess.js';
import { toSarif } from '../advice/check/sarif.js';
import { annotationLine, readInput } from '../advice/input.js';
import { loadPolicy } from '../wrapper/policy-file.js';
import { addCommand, BUNDLE_HELP, joined } from './command.js';
import { type Line, type OutputOptions, printJson, show, styled } from './output.js';

function lines({ findings, notes, entitlements }: Assessment): Line[] {
  const noted = notes.map((note) => styled('dim', `note: ${note}`));
  if (!findings.length) return [...noted, styled('green', 'No findings.')];
  return [
    ...findings.flatMap(({ cis, level, message, remedy }): Line[] => [
      [styled(level === 'error' ? 'red' : 'yellow', `CIS ${cis}`.padEnd(9)), message],
      `         ${remedy}`,
    ]),
    ...noted,
    '',
    `${findings.length} finding${findings.length === 1 ? '' : 's'}. This annotation fixes what it can of the spec as it stands:`,
    annotationLine(entitlements),
  ];
}

async function check(
  bundle: string,
  options: OutputOptions & { format: string; entitlements?: string },
): Promise<void> {
  const input = readInput(bundle);
  const assessment = await assess(input, await loadPolicy(), options.entitlements);
  if (assessment.findings.length) process.exitCode = 1;
  if (options.format === 'sarif') return printJson(toSarif(assessment.findings, input.file));
  const json = options.json || options.format === 'json';
  show({ json }, { ...assessment, annotation: assessment.entitlements.join(',') }, lines(assessment));
}

export function addCheck(program: Command): void {
  addCommand(
    program,
    'check',
    'judge a spec, as it would be enforced, by the CIS Docker Benchmark',
    'entitle check ./bundle --format sarif',
  )
    .argument('<bundle>', BUNDLE_HELP)
    .option('-e, --entitlements <list>', "use this request in place of the annotation's", joined)
    .addOption(
      new Option('--format <format>', 'the form of the report').choices(['text', 'json', 'sarif']).default('text'),
    )
    .action(check);
}
