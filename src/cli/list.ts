import type { Command } from 'commander';
import { type Entry, entryOf } from '../advisor/entries.js';
import { splitName } from '../core/entitlements/name.js';
import { rulesFor } from '../core/policy/policy.js';
import { allowedByHand, loadPolicy } from '../runtime/wrapper/policy-file.js';
import { onThisHost } from '../workload/input.js';
import { addCommand } from './command.js';
import { bullet, type Line, type OutputOptions, type Piece, print, show, styled, wrapped } from './output.js';

function standing(entry: Entry, width = 0): Piece {
  const kind = entry.kind === 'depends' ? 'by its value' : entry.kind;
  const notes = [
    entry.kind !== 'restriction' && (entry.allowed ? 'allowed' : 'not allowed'),
    entry.default && 'default',
    entry.required && 'required',
  ];
  const text = [kind, ...notes.filter(Boolean)].join(', ').padEnd(width);
  return styled((entry.kind === 'restriction' && 'green') || (entry.allowed ? 'yellow' : 'dim'), text);
}

function table(entries: readonly Entry[]): Line[] {
  const families = [...new Set(entries.map((entry) => entry.family))];
  return families.flatMap((family) => [
    styled('bold', family),
    ...entries
      .filter((entry) => entry.family === family)
      .flatMap((entry): Line[] => [
        [`  ${entry.example.padEnd(29)} `, standing(entry, 19), ` ${entry.summary}`],
        ...entry.aliases.map((alias) => `  ${alias.padEnd(29)} another name for ${entry.name}`),
      ]),
  ]);
}

function details(entry: Entry, policyFile: string): Line[] {
  const { guide } = entry;
  return [
    [styled('bold', entry.example), ' (', standing(entry), ')'],
    ...(guide ? [guide.purpose, `${guide.breaks} ${guide.instead}`] : [entry.summary]).flatMap((text) => [
      '',
      ...wrapped(text),
    ]),
    '',
    'Its exact edits:',
    ...entry.does.flatMap((text) => bullet(text)),
    ...entry.aliases.map((alias) => `Also spelt ${alias}.`),
    ...(entry.allowed ? [] : [`To allow it, add "${entry.name}" to allow in ${policyFile}.`]),
  ];
}

async function list(name: string | undefined, options: OutputOptions & { namespace?: string; names?: boolean }) {
  const policy = await loadPolicy();
  const here = { ...onThisHost(policy), allow: allowedByHand(policy) };
  const rules = rulesFor(policy, options.namespace);
  const entries = policy.catalogue.entries.map((entitlement) => entryOf(entitlement, here, rules));
  if (options.names) return print(entries.map(({ example }) => example.replace(/=.*/s, '=')));

  const family = entries.filter((entry) => name === undefined || entry.name.startsWith(`${name.toLowerCase()}.`));
  if (name === undefined || (family.length && !entries.some((entry) => entry.name === name))) {
    return show(options, { policy: policy.file, entitlements: family }, [
      ...table(family),
      '',
      `Policy: ${policy.file}`,
    ]);
  }
  const [bare, value] = splitName(name);
  const entitlement = policy.catalogue.entry(bare);
  const entry = entryOf(value === undefined ? entitlement : entitlement.withValue(value), here, rules);
  show(options, entry, details(entry, policy.file));
}

export function addList(program: Command): void {
  addCommand(
    program,
    'list',
    "list the entitlements, and which of them this host's policy allows",
    'entitle list network.none',
  )
    .argument('[name]', 'an entitlement, to see exactly what it does, or a family')
    .option('--namespace <name>', "use a Kubernetes namespace's part of the policy")
    .option('--names', 'print the names only')
    .action(list);
}
