import type { Edit, Resource } from '../../edits/edit.js';
import { caps } from '../../edits/process/capability-names.js';
import { formatAmount, parseCpus, parseSize } from '../../edits/resources/quantities.js';
import { quote, Refusal } from '../../oci/refusal.js';
import { toInt } from '../../oci/spec.js';
import { define, type Entitlement } from '../entitlement.js';

interface Ceiling {
  resource: Resource;
  summary: string;
  example: string;
  /** Without it, the value is a count. */
  parse?: (text: string) => bigint | undefined;
  /** What the kernel takes. */
  range: [least: bigint, most: bigint];
  /** Shuts the way by which the container could raise the limit itself. */
  guard: Edit;
}

const parseCount = (text: string) => (/^\+?\d{1,20}$/.test(text) ? BigInt(text) : undefined);

function ceiling({ resource, summary, example, parse, range: [least, most], guard }: Ceiling): Entitlement {
  const amount = (text: string) => {
    const value = (parse ?? parseCount)(text);
    if (value !== undefined && value >= least && value <= most) return value;
    const range = `from ${formatAmount(resource, least)} to ${formatAmount(resource, most)}`;
    throw new Refusal(`${quote(text)} is not an amount ${range}. Write it like resources.${resource}=${example}`);
  };
  const readValue = (text: string) => {
    amount(text);
    return text;
  };
  return define(
    parse ? 'string' : 'int',
    `resources.${resource}`,
    (profile, value) => profile.edit({ kind: 'ceiling', resource, limit: toInt(amount(String(value))) }, guard),
    { summary, example, rank: amount, readValue },
  );
}

const cgroups: Edit = { kind: 'read-only-cgroups' };

export const resources = [
  ceiling({
    resource: 'memory',
    summary: 'At most this much memory, swap included',
    example: '256M',
    parse: parseSize,
    // Anything less is a forgotten unit.
    range: [1n << 20n, 1n << 62n],
    guard: cgroups,
  }),
  ceiling({
    resource: 'cpus',
    summary: 'At most this much processor time',
    example: '1.5',
    parse: parseCpus,
    range: [10_000n, 100_000_000_000n],
    guard: cgroups,
  }),
  ceiling({
    resource: 'pids',
    summary: 'At most this many processes and threads',
    example: '100',
    range: [1n, 1n << 22n],
    guard: cgroups,
  }),
  ceiling({
    resource: 'open-files',
    summary: 'At most this many open files in each process',
    example: '1024',
    range: [1n, 1n << 31n],
    guard: { kind: 'shed-capabilities', capabilities: caps('SYS_RESOURCE') },
  }),
];
