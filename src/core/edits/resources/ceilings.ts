import { Refusal } from '../../oci/refusal.js';
import { type Int, resourcesOf, toInt } from '../../oci/spec.js';
import type { EditOf, Resource } from '../edit.js';
import type { Step } from '../host.js';
import { limitOpenFiles } from './open-files.js';
import { formatAmount, MILLION, min } from './quantities.js';
import { leaveRoomForRuntime } from './runtime-room.js';

const DEFAULT_PERIOD = 100_000n;
const MIN_QUOTA = 1000n;

/** In a cgroup limit, zero, a negative number and nothing at all mean "unlimited". */
function capped(current: Int | undefined, ceiling: bigint): bigint {
  return current !== undefined && current > 0 ? min(BigInt(current), ceiling) : ceiling;
}

/** A number in a cgroup v2 file. Anything else, such as `max`, counts as unlimited. */
export function decimalNumber(text: string | undefined): bigint | undefined {
  return /^\s*(?:0|[1-9]\d{0,19})\s*$/.test(text ?? '') ? BigInt(text ?? '') : undefined;
}

/** runc writes `unified` last, so a key there would override the limit we set. */
function capUnified(key: string, ceiling: bigint, step: Step): void {
  const { unified } = resourcesOf(step.spec);
  if (unified?.[key] === undefined || (decimalNumber(unified[key]) ?? ceiling + 1n) <= ceiling) return;
  unified[key] = String(ceiling);
  step.changed('linux.resources.unified', `lowers ${key} to ${ceiling}`);
}

function memory(ceiling: bigint, step: Step): void {
  const swap = step.host.swap();
  if (swap === 'unaccounted') {
    throw new Refusal('this host swaps but its cgroups cannot limit swap. Boot with swapaccount=1, or turn swap off');
  }
  const resources = resourcesOf(step.spec);
  const before = resources.memory ?? {};
  const limit = capped(before.limit, ceiling);
  // The spec's `swap` is memory and swap together.
  const total = capped(before.swap, ceiling);
  resources.memory = { ...before, limit: toInt(limit), ...(swap === 'accounted' && { swap: toInt(total) }) };
  if (resources.memory.limit !== before.limit || resources.memory.swap !== before.swap) {
    const text = `limits memory to ${formatAmount('memory', limit)}, and to ${formatAmount('memory', total)} with swap`;
    step.changed('linux.resources.memory', text);
  }
  capUnified('memory.max', limit, step);
  capUnified('memory.swap.max', total > limit ? total - limit : 0n, step);
}

/** The quota and period that keep to `ceiling`: the given ones if they do. */
function cpuBandwidth(quota: Int | undefined, period: Int | undefined, ceiling: bigint): [bigint, bigint] {
  const own = BigInt(period || DEFAULT_PERIOD);
  const most = (ceiling * own) / MILLION;
  if (most >= MIN_QUOTA) return [capped(quota, most), own];
  return [(ceiling * DEFAULT_PERIOD) / MILLION, DEFAULT_PERIOD];
}

function cpus(asked: bigint, step: Step): void {
  const resources = resourcesOf(step.spec);
  // cgroup v1 refuses a quota above that of a cgroup further up.
  const ceiling = min(asked, step.host.cpusAbove?.(step.spec.linux?.cgroupsPath) ?? asked);
  const [quota, period] = cpuBandwidth(resources.cpu?.quota, resources.cpu?.period, ceiling);
  if (toInt(quota) !== resources.cpu?.quota) {
    step.changed('linux.resources.cpu', `limits processor time to ${formatAmount('cpus', ceiling)}`);
  }
  resources.cpu = { ...resources.cpu, quota: toInt(quota), period: toInt(period) };
  // The kernel refuses a burst above the quota.
  if ((resources.cpu.burst ?? 0) > quota) resources.cpu.burst = toInt(quota);
  const { unified } = resources;
  if (unified?.['cpu.max'] === undefined) return;
  const [ownQuota, ownPeriod] = unified['cpu.max'].trim().split(/\s+/).map(decimalNumber);
  const value = cpuBandwidth(ownQuota, ownPeriod ?? period, ceiling).join(' ');
  if (value !== unified['cpu.max']) step.changed('linux.resources.unified', `sets cpu.max to ${value}`);
  unified['cpu.max'] = value;
}

function pids(ceiling: bigint, step: Step): void {
  const resources = resourcesOf(step.spec);
  const limit = capped(resources.pids?.limit, ceiling);
  if (toInt(limit) !== resources.pids?.limit) step.changed('linux.resources.pids', `limits processes to ${limit}`);
  resources.pids = { ...resources.pids, limit: toInt(limit) };
  capUnified('pids.max', limit, step);
}

const CEILINGS: Record<Resource, typeof memory> = { memory, cpus, pids, 'open-files': limitOpenFiles };

export function applyCeiling({ resource, limit }: EditOf<'ceiling'>, step: Step): void {
  const lack = resource !== 'open-files' && step.host.whyNoCgroups?.();
  if (lack) throw new Refusal(lack);
  leaveRoomForRuntime(resource, BigInt(limit), step);
  CEILINGS[resource](BigInt(limit), step);
}
