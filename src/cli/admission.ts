import type { Command } from 'commander';
import { Document, visit } from 'yaml';
import { admissionObjects } from '../admin/kubernetes/admission.js';
import { Misuse, quote } from '../core/oci/refusal.js';
import { loadPolicy } from '../runtime/wrapper/policy-file.js';
import { addCommand } from './command.js';
import { type OutputOptions, show } from './output.js';
import { addPolicy } from './workload.js';

interface Options extends OutputOptions {
  policy?: string;
  runtimeClass?: string[];
  defaultRuntime?: boolean;
  warn?: boolean;
}

const HEADER = '# Written by "entitle admission". Run that again after changing the policy or upgrading.';

/** A folded block needs no escapes, so the expressions can be read. */
function yamlOf(object: unknown): string {
  const document = new Document(object, { aliasDuplicateObjects: false });
  visit(document, {
    Scalar(_, scalar) {
      if (/["']/.test(String(scalar.value))) scalar.type = 'BLOCK_FOLDED';
    },
  });
  return document.toString({ lineWidth: 140 });
}

async function admission(options: Options): Promise<void> {
  const { runtimeClass: names = ['entitled-runc'], defaultRuntime: isDefault = false } = options;
  const wrong = names.find((name) => !/^[a-z0-9](?:[a-z0-9.-]*[a-z0-9])?$/.test(name));
  if (wrong !== undefined)
    throw new Misuse(
      `${quote(wrong)} cannot be the name of a RuntimeClass. Use lower-case letters, digits, dots and dashes`,
    );
  const items = admissionObjects(await loadPolicy(options.policy), { names, isDefault }, options.warn);
  const documents = items.map(yamlOf);
  show(options, { apiVersion: 'v1', kind: 'List', items }, [HEADER, ...documents.join('---\n').trimEnd().split('\n')]);
}

export function addAdmission(program: Command): void {
  const command = addCommand(
    program,
    'admission',
    'print a Kubernetes admission policy that refuses a pod if its entitlements would be ignored or refused',
    'entitle admission --policy policy.toml > admission.yaml',
  );
  addPolicy(command)
    .option('--runtime-class <name...>', 'the RuntimeClasses that use the wrapper (default: entitled-runc)')
    .option('--default-runtime', 'the wrapper is the default runtime of every node, so a pod needs no RuntimeClass')
    .option('--warn', 'have kubectl show warnings, and refuse nothing')
    .action(admission);
}
