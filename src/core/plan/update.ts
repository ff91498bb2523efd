import { editsOfKind, type Resource } from '../edits/edit.js';
import { decimalNumber } from '../edits/resources/ceilings.js';
import { MILLION } from '../edits/resources/quantities.js';
import { Refusal } from '../oci/refusal.js';
import type { Int, Resources } from '../oci/spec.js';
import type { ContainerRecord } from './record.js';

/** A container's limits as they stand, for an update that changes one of a pair. Unknown ones are missing. */
export interface LiveLimits {
  quota?: bigint;
  period?: bigint;
  memory?: bigint;
  /** On cgroup v2, where swap is limited apart from memory. */
  swapOnly?: bigint;
}

type Check = (update: Resources, ceiling: bigint, live: () => LiveLimits) => string | false;

/** In an update, zero leaves a limit as it is and a negative number lifts it. */
const exceeds = (value: Int | undefined, ceiling: bigint) => value !== undefined && (value < 0 || value > ceiling);

/** A cgroup v2 file's new value, where `max` and anything unreadable count as no limit. */
function unified(update: Resources, key: string, field = 0): bigint | undefined {
  const text = update.unified?.[key];
  return text === undefined ? undefined : (decimalNumber(text.trim().split(/\s+/)[field]) ?? -1n);
}

const memory: Check = (update, ceiling, live) => {
  const [own, total] = [update.memory?.limit || undefined, update.memory?.swap || undefined];
  const [max, swapMax] = [unified(update, 'memory.max'), unified(update, 'memory.swap.max')];
  if (exceeds(own, ceiling) || exceeds(max, ceiling)) return 'the memory limit';
  if (exceeds(total, ceiling) || exceeds(swapMax, ceiling)) return 'the limit on memory and swap';
  const limit = max ?? own;
  if (limit === undefined && swapMax === undefined) return false;
  const swapOnly = swapMax ?? (total && own ? BigInt(total) - BigInt(own) : live().swapOnly) ?? 0n;
  return exceeds(BigInt(limit ?? live().memory ?? ceiling) + swapOnly, ceiling) && 'the limit on memory and swap';
};

const cpus: Check = (update, ceiling, live) => {
  const fits = (quota: Int | undefined, period: Int | undefined) => {
    if (!quota && !period) return true;
    const [newQuota, newPeriod] = [quota || live().quota, period || live().period];
    if (!newQuota || !newPeriod) throw new Refusal("cannot read the container's CPU limit. Give both quota and period");
    return newQuota > 0 && BigInt(newQuota) * MILLION <= ceiling * BigInt(newPeriod);
  };
  const period = unified(update, 'cpu.max', 1);
  const ownPeriod = period === -1n ? update.cpu?.period : period;
  const isWithin = fits(update.cpu?.quota, update.cpu?.period) && fits(unified(update, 'cpu.max'), ownPeriod);
  return update.cpu?.realtimeRuntime ? 'real-time processor time' : !isWithin && 'the CPU quota';
};

const pids: Check = (update, ceiling) =>
  (exceeds(update.pids?.limit, ceiling) || exceeds(unified(update, 'pids.max'), ceiling)) && 'the process limit';

const CHECKS: Partial<Record<Resource, Check>> = { memory, cpus, pids };

export function cgroupCeilings(record: ContainerRecord) {
  return editsOfKind(record.edits, 'ceiling').filter(({ resource }) => resource in CHECKS);
}

export function checkUpdate(update: Resources, record: ContainerRecord, live: () => LiveLimits): void {
  for (const { resource, limit, from } of cgroupCeilings(record)) {
    const what = CHECKS[resource]?.(update, BigInt(limit), live);
    if (!what) continue;
    throw new Refusal(
      `the update would take ${what} past the container's ceiling ${from}. Stay within it, or create the container anew with a higher one`,
    );
  }
}
