import type { Command } from 'commander';
import type { Explanation } from '../advice/explain.js';
import { explainContainer } from '../advice/explain.js';
import { preview, readInput } from '../advice/input.js';
import { Misuse } from '../advice/misuse.js';
import { Refusal } from '../oci/refusal.js';
import type { InForce } from '../plan/plan.js';
import { loadPolicy } from '../wrapper/policy-file.js';
import { addCommand, BUNDLE_HELP, joined } from './command.js';
import { bullet, type Line, type OutputOptions, printJson, show, styled, warningLine } from './output.js';

interface Options extends OutputOptions {
  entitlements?: string;
  container?: string;
  root?: string;
  spec?: boolean;
}

const ORIGINS: Record<InForce['source'], string> = {
  annotation: 'from the annotation',
  'container annotation': "from the container's own annotation",
  environment: 'from the environment',
  default: 'a default of the policy',
  required: 'required by the policy',
};

function lines({ entitlements, changes, warnings }: Explanation): Line[] {
  const sections = entitlements.flatMap(({ name, source, via }): Line[] => {
    const texts = changes?.filter((change) => change.entitlement === name).map((change) => change.text);
    const shown = texts?.length === 0 ? ['needs no change of its own to this spec'] : (texts ?? []);
    return [
      [styled('bold', name), ` (${via ? `in ${via}, ` : ''}${ORIGINS[source]})`],
      ...shown.flatMap((text) => bullet(text)),
    ];
  });
  return [
    ...(sections.length ? sections : ['No entitlements: the spec reaches runc as it is.']),
    ...warnings.map(warningLine),
  ];
}

async function explanationOf(
  bundle: string | undefined,
  { container, root, entitlements }: Options,
): Promise<Explanation> {
  if (container && bundle === undefined && entitlements === undefined) return explainContainer(container, root);
  if (container || bundle === undefined) {
    throw new Misuse('name either a bundle, with -e if you like, or --container ID');
  }
  return preview(readInput(bundle), await loadPolicy(), entitlements);
}

async function explain(bundle: string | undefined, options: Options): Promise<void> {
  const explanation = await explanationOf(bundle, options);
  const { entitlements, changes = [], warnings, spec } = explanation;
  if (!options.spec) return show(options, { entitlements, changes, warnings }, lines(explanation));
  if (!spec) throw new Refusal("no enforced spec is kept for this container. Read its bundle's config.json");
  printJson(spec);
}

export function addExplain(program: Command): void {
  addCommand(
    program,
    'explain',
    'show what entitlements would change in a spec, and write nothing',
    'entitle explain ./bundle -e network.none,security.confined',
    'entitle explain --container 4f1c2b7a9e03',
  )
    .argument('[bundle]', BUNDLE_HELP)
    .option('-e, --entitlements <list>', "use this request in place of the annotation's", joined)
    .option('--spec', 'print the resulting spec')
    .option('--container <id>', 'explain a running container')
    .option('--root <folder>', "the runtime's state folder, where it is not an engine's usual one")
    .action(explain);
}
