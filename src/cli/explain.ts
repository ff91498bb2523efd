import type { Command } from 'commander';
import { cancelledIn } from '../advisor/explain.js';
import { Misuse, Refusal, settled } from '../core/oci/refusal.js';
import { editsNamed } from '../core/plan/named.js';
import type { InForce } from '../core/plan/plan.js';
import { loadPolicy } from '../runtime/wrapper/policy-file.js';
import { type Explanation, explainLive } from '../workload/in-force.js';
import { onThisHost, preview } from '../workload/input.js';
import { type Workload, workloadNamed } from '../workload/naming.js';
import { engineOf, plainWorkload } from '../workload/plain/answer.js';
import { plainSettings } from '../workload/plain/settings.js';
import { subjectsOf } from '../workload/subjects.js';
import { addCommand } from './command.js';
import {
  bullet,
  type Line,
  type OutputOptions,
  print,
  printJson,
  problemLine,
  refusalLine,
  show,
  styled,
  under,
  warningLine,
} from './output.js';
import { addPlain, checkPlainFlags, type PlainFlags, showPlain } from './plain.js';
import {
  addPolicy,
  addRequest,
  addWorkload,
  isSeveral,
  type NamingOptions,
  orRefusal,
  problemsOf,
} from './workload.js';

interface Options extends OutputOptions, NamingOptions, PlainFlags {
  entitlements?: string;
  policy?: string;
  spec?: boolean;
}

const ORIGINS: Record<InForce['source'], string> = {
  annotation: 'from the annotation',
  'container annotation': "from the container's own annotation",
  environment: 'from the environment',
  default: 'a default of the policy',
  required: 'required by the policy',
  change: 'added by entitle allow',
};

function lines({ entitlements, changes, warnings, edits = [] }: Explanation): Line[] {
  const cancelled = cancelledIn(edits);
  const sections = entitlements.flatMap(({ name, source, via }): Line[] => {
    const texts = changes?.filter((change) => change.entitlement === name).map((change) => change.text);
    const shown = texts?.length === 0 ? ['needs no change of its own to this spec'] : (texts ?? []);
    return [
      [styled('bold', name), ` (${via ? `in ${via}, ` : ''}${ORIGINS[source]})`],
      ...shown.flatMap((text) => bullet(text)),
      ...cancelled
        .filter(({ grant }) => grant === name)
        .flatMap(({ by, text }) => bullet(`is partly cancelled by ${by}: ${text}`)),
    ];
  });
  return [
    ...(sections.length ? sections : ['No entitlements: the spec reaches runc as it is.']),
    ...warnings.map(warningLine),
  ];
}

/** Only the policy knows the edits of the host's own entitlements, and a container is explained without it too. */
async function withEdits(found: Explanation): Promise<Explanation> {
  if (!found.entitlements.length) return found;
  const { value, refusal } = await settled(
    loadPolicy().then((policy) => editsNamed(found.entitlements, onThisHost(policy))),
  );
  const unseen = refusal ? [`grants that are partly cancelled are not shown, as ${refusal}`] : [];
  return { ...found, edits: value, warnings: [...found.warnings, ...unseen] };
}

async function explanationsOf(workload: Workload, { entitlements, policy }: Options) {
  const isAsItIs = entitlements === undefined && policy === undefined;
  if (workload.kind === 'container' && workload.live && isAsItIs)
    return [{ name: workload.name, ...(await withEdits(explainLive(workload.live))) }];
  const explained = (await subjectsOf(workload, policy)).map(async ({ input, target, notes }) => {
    const noted = async (): Promise<Explanation> => {
      const plan = await preview(input, target.policy, entitlements);
      return { ...plan, warnings: [...notes, ...plan.warnings] };
    };
    return { name: input.name, isModel: Boolean(input.facts), ...(await orRefusal(workload, noted)) };
  });
  return Promise.all(explained);
}

const asData = ({ entitlements, changes = [], warnings, edits = [] }: Explanation) => ({
  entitlements,
  changes,
  warnings,
  cancelled: cancelledIn(edits),
});

async function explainPlainly(named: Workload, options: Options): Promise<void> {
  if (options.spec) throw new Misuse('give --plain or --spec, and not both');
  const workload = await plainWorkload(named);
  const containers = [];
  for (const { input, target, unknownUser } of await subjectsOf(workload, options.policy)) {
    const subject = { input, target, engine: engineOf(workload) } as const;
    const found = await orRefusal(workload, () => ({
      settings: plainSettings(subject, options.entitlements, Boolean(options.seccomp)),
    }));
    if (unknownUser) print([warningLine(unknownUser)], process.stderr);
    if ('refusal' in found && !options.json) print([refusalLine(`${input.name}: ${found.refusal}`)], process.stderr);
    containers.push({ name: input.name, ...found });
  }
  if (!options.json)
    print(['No trial has confirmed these settings. "entitle suggest --plain" runs some.'], process.stderr);
  await showPlain(workload, containers, options);
}

async function explain(words: string[], options: Options): Promise<void> {
  checkPlainFlags(options);
  const workload = await workloadNamed({ ...options, words });
  if (options.plain) return explainPlainly(workload, options);
  const all = await explanationsOf(workload, options);
  const [only] = all;
  if (options.spec) {
    if (only && 'spec' in only && only.spec && !('isModel' in only && only.isModel)) return printJson(only.spec);
    throw new Refusal(
      'only a bundle, and a running container with entitlements, have a spec to print. Leave out --spec',
    );
  }
  if (!isSeveral(workload) && only && !('refusal' in only)) return show(options, asData(only), lines(only));
  const problems = problemsOf(workload);
  if (problems.length) process.exitCode = 1;
  const workloads = all.map((one) =>
    'refusal' in one ? { name: one.name, refusal: one.refusal } : { name: one.name, ...asData(one) },
  );
  const sections = all.flatMap((one) => under(one.name, 'refusal' in one ? [refusalLine(one.refusal)] : lines(one)));
  show(options, { workloads, problems }, [...sections, ...problems.map(problemLine)]);
}

export function addExplain(program: Command): void {
  const command = addCommand(
    program,
    'explain',
    'show what entitlements change in a container, and run nothing',
    'entitle explain --image nginx -e network.server,security.service',
    'entitle explain --container web',
    'entitle explain deployment.yaml',
    'entitle explain --plain deployment.yaml > patch.yaml',
  );
  addPlain(addPolicy(addRequest(addWorkload(command))))
    .option('--spec', 'print the resulting spec')
    .action(explain);
}
