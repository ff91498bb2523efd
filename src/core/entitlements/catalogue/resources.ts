import type { Edit, Resource } from '../../edits/edit.js';
import { caps } from '../../edits/process/capability-names.js';
import { formatAmount, parseCpus, parseSize } from '../../edits/resources/quantities.js';
import { quote, Refusal } from '../../oci/refusal.js';
import { toInt } from '../../oci/spec.js';
import { define, type Entitlement, type Guide } from '../entitlement.js';

interface Ceiling {
  resource: Resource;
  summary: string;
  guide: Guide;
  example: string;
  /** Without it, the value is a count. */
  parse?: (text: string) => bigint | undefined;
  /** What the kernel takes. */
  range: [least: bigint, most: bigint];
  /** Shuts the way by which the container could raise the limit itself. */
  guard: Edit;
}

const parseCount = (text: string) => (/^\+?\d{1,20}$/.test(text) ? BigInt(text) : undefined);

function ceiling({ resource, summary, guide, example, parse, range: [least, most], guard }: Ceiling): Entitlement {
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
    { summary, guide, example, rank: amount, readValue },
  );
}

const cgroups: Edit = { kind: 'read-only-cgroups' };

export const resources = [
  ceiling({
    resource: 'memory',
    summary: 'At most this much memory, swap included',
    guide: {
      purpose: "Use it to keep a container from using up the host's memory.",
      breaks: 'The kernel kills a process when the container needs more. An update past the ceiling is refused.',
      instead: "Raise the value, with room for the workload's peak.",
    },
    example: '256M',
    parse: parseSize,
    // Anything less is a forgotten unit.
    range: [1n << 20n, 1n << 62n],
    guard: cgroups,
  }),
  ceiling({
    resource: 'cpus',
    summary: 'At most this much processor time',
    guide: {
      purpose: 'Use it to keep a container from starving its neighbours of processor time.',
      breaks: 'A busy container runs more slowly. An update past the ceiling is refused.',
      instead: 'Raise the value.',
    },
    example: '1.5',
    parse: parseCpus,
    range: [10_000n, 100_000_000_000n],
    guard: cgroups,
  }),
  ceiling({
    resource: 'pids',
    summary: 'At most this many processes and threads',
    guide: {
      purpose: 'Use it to stop a fork bomb or a leak of threads.',
      breaks: 'Starting one more process or thread fails with "Resource temporarily unavailable".',
      instead: 'Raise the value. Java and Go programs start many threads.',
    },
    example: '100',
    range: [1n, 1n << 22n],
    guard: cgroups,
  }),
  ceiling({
    resource: 'open-files',
    summary: 'At most this many open files in each process',
    guide: {
      purpose: 'Use it to stop a leak of files or connections.',
      breaks: 'Opening one more fails with "Too many open files".',
      instead: 'Raise the value above the most connections that a process holds at once.',
    },
    example: '1024',
    range: [1n, 1n << 31n],
    guard: { kind: 'shed-capabilities', capabilities: caps('SYS_RESOURCE') },
  }),
];
