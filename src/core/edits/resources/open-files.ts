// The one ceiling that belongs to a process, and not to its cgroup.
import { processOf, toInt } from '../../oci/spec.js';
import type { ProcessStep } from '../host.js';
import { min } from './quantities.js';

export function limitOpenFiles(ceiling: bigint, step: ProcessStep): void {
  const process = processOf(step.spec);
  const limits = process.rlimits?.filter(({ type }) => type === 'RLIMIT_NOFILE') ?? [];
  if (!limits.length) {
    // The inherited limit may be the lower one, and a restriction must not raise it.
    const limit = toInt(min(ceiling, step.host.openFilesLimit()));
    const soft = toInt(min(BigInt(limit), step.host.softOpenFilesLimit?.() ?? ceiling));
    process.rlimits = [...(process.rlimits ?? []), { type: 'RLIMIT_NOFILE', hard: limit, soft }];
    step.changed('process.rlimits', `limits open files to ${limit}`);
  }
  for (const limit of limits) {
    const { hard = 0, soft = 0 } = limit;
    if (hard <= ceiling && soft <= ceiling) continue;
    limit.hard = toInt(min(BigInt(hard), ceiling));
    limit.soft = toInt(min(BigInt(soft), ceiling));
    step.changed('process.rlimits', `limits open files to ${ceiling}`);
  }
}
