import type { Command } from 'commander';
import { type Assessment, assess, type Finding } from '../advisor/check/assess.js';
import { RULES } from '../advisor/check/rules.js';
import { auditOf } from '../core/plan/audit-lists.js';
import { workloadNamed } from '../workload/naming.js';
import { type Subject, subjectsOf } from '../workload/subjects.js';
import { addCommand } from './command.js';
import {
  bullet,
  type Line,
  type OutputOptions,
  printJson,
  problemLine,
  refusalLine,
  show,
  styled,
  under,
} from './output.js';
import { formatOption, type Located, REQUEST_RULE, sarifRule, toSarif } from './sarif.js';
import {
  addPolicy,
  addRequest,
  addWorkload,
  isSeveral,
  type NamingOptions,
  orRefusal,
  problemsOf,
} from './workload.js';

type Options = OutputOptions & NamingOptions & { format: string; entitlements?: string; policy?: string };
type Checked = { subject: Subject; mistakes: string[] } & (Assessment | { refusal: string });

const BENCHMARK_RULES = RULES.map(({ id, cis, title, level }) =>
  sarifRule(id, `${title} (CIS Docker Benchmark ${cis})`, level),
);

const UNTRIED =
  'Nothing was run, so these entitlements may break the workload. "entitle suggest" finds a set that it works under.';

const lines = (checked: Checked): Line[] => [
  ...checked.mistakes.map((text): Line => [styled('red', 'problem: '), text]),
  ...findingLines(checked),
];

function findingLines(checked: Checked): Line[] {
  if ('refusal' in checked) return [refusalLine(checked.refusal)];
  const { findings, notes, entitlements, subject } = checked;
  const noted = [...subject.notes, ...notes].map((note) => styled('dim', `note: ${note}`));
  if (!findings.length) return [...noted, ...(checked.mistakes.length ? [] : [styled('green', 'No findings.')])];
  const cautions = new Map(findings.map(({ entitlement = '', caution }) => [entitlement, caution]));
  return [
    ...findings.flatMap(({ cis, level, message, remedy }): Line[] => [
      [styled(level === 'error' ? 'red' : 'yellow', `CIS ${cis}`.padEnd(9)), message],
      `         ${remedy}`,
    ]),
    ...noted,
    '',
    UNTRIED,
    ...[...cautions].flatMap(([name, caution]) => (caution ? bullet(`${name}: ${caution}`) : [])),
    '',
    `${findings.length} finding${findings.length === 1 ? '' : 's'}. These entitlements fix as many of them as entitlements can:`,
    ...subject.answer(entitlements).split('\n'),
  ];
}

function located(checked: Checked): Located[] {
  const { file, line, name } = checked.subject.input;
  const about = (text: string) => ({ file, line, text: name ? `${name}: ${text}` : text });
  const wrong = (text: string): Located => ({ id: REQUEST_RULE.id, level: 'error', ...about(text) });
  if ('refusal' in checked) return [...checked.mistakes, checked.refusal].map(wrong);
  const textOf = ({ message, remedy, caution }: Finding) =>
    `${message}. To fix it, ${remedy}.${caution ? ` Beware: ${caution}` : ''}`;
  return [
    ...checked.mistakes.map(wrong),
    ...checked.findings.map((finding) => ({ ...finding, ...about(textOf(finding)) })),
  ];
}

function asData({ subject, ...result }: Checked) {
  if ('refusal' in result) return result;
  return { ...result, notes: [...subject.notes, ...result.notes], annotation: result.entitlements.join(',') };
}

async function check(words: string[], options: Options): Promise<void> {
  const workload = await workloadNamed({ ...options, words });
  const all: Checked[] = [];
  for (const subject of await subjectsOf(workload, options.policy)) {
    // Whoever names entitlements or a policy asks what those would do.
    const isBypassed = subject.isBypassed && options.entitlements === undefined && options.policy === undefined;
    const { target, mistakes = [] } = subject;
    all.push({
      subject,
      mistakes: [...mistakes, ...auditOf(target.spec, target).problems],
      ...(await orRefusal(workload, () => assess(target, options.entitlements, isBypassed))),
    });
  }
  const problems = problemsOf(workload);
  const file = all[0]?.subject.input.file ?? '';
  const results = [
    ...problems.map((one): Located => ({ id: REQUEST_RULE.id, level: 'error', file, ...one })),
    ...all.flatMap(located),
  ];
  if (results.length) process.exitCode = 1;
  if (options.format === 'sarif') return printJson(toSarif(results, BENCHMARK_RULES));

  const json = options.json || options.format === 'json';
  const [only] = all;
  if (only && !isSeveral(workload)) return show({ json }, asData(only), lines(only));
  const workloads = all.map((one) => ({ name: one.subject.input.name, ...asData(one) }));
  const sections = all.flatMap((one) => under(one.subject.input.name, lines(one)));
  show({ json }, { workloads, problems }, [...sections, ...problems.map(problemLine)]);
}

export function addCheck(program: Command): void {
  const command = addCommand(
    program,
    'check',
    'check a container against the CIS Docker Benchmark, with its entitlements applied',
    'entitle check -- docker run -p 8080:80 nginx',
    'entitle check deployment.yaml --format sarif',
  );
  addPolicy(addRequest(addWorkload(command)))
    .addOption(formatOption())
    .action(check);
}
