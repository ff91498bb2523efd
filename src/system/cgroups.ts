import type { Host } from '../edits/host.js';
import { plainNumber } from '../edits/resources/ceilings.js';
import { isWithin } from '../oci/paths.js';
import type { LiveLimits } from '../plan/update.js';
import { exists } from './lookup.js';
import { hostMounts } from './mount-table.js';
import { kernelText } from './proc.js';

const ROOT = '/sys/fs/cgroup';

export const cgroupVersion = () => (exists(`${ROOT}/cgroup.controllers`) ? 2 : 1);

/** The folder of a process's cgroup, or a path with no files below it where that cannot be found. */
function cgroupOf(pid: number | 'self', controller: string): string {
  const isUnified = cgroupVersion() === 2;
  const lines = [...kernelText(`/proc/${pid}/cgroup`).matchAll(/^\d+:([^:]*):(.*)$/gm)];
  const path = lines.find(([, names = '']) => (isUnified ? !names : names.split(',').includes(controller)))?.[2];
  // Where the host is itself a container, only a part of the hierarchy may be mounted.
  const mount = hostMounts().find(
    ({ type, options, root }) =>
      (isUnified ? type === 'cgroup2' : type === 'cgroup' && options.includes(controller)) &&
      path &&
      isWithin(path, root),
  );
  return mount ? `${mount.point}/${path?.slice(mount.root.length)}` : '/dev/null';
}

export function swapAccounting(): ReturnType<Host['swap']> {
  // The root of a v2 hierarchy has no such file, whatever its children have.
  const candidates = [`${ROOT}/memory/memory.memsw.limit_in_bytes`, `${cgroupOf('self', 'memory')}/memory.swap.max`];
  if (candidates.some((path) => exists(path))) return 'accounted';
  const swaps = kernelText('/proc/swaps').trim().includes('\n');
  if (!swaps) return 'absent';
  return cgroupVersion() === 2 && !/\bswapaccount=0\b/.test(kernelText('/proc/cmdline')) ? 'accounted' : 'unaccounted';
}

/** The limits of the cgroup that a process is in. */
export function liveLimits(pid: number): LiveLimits {
  const numbers = (controller: string, file: string) =>
    kernelText(`${cgroupOf(pid, controller)}/${file}`)
      .trim()
      .split(' ')
      .map(plainNumber);
  if (cgroupVersion() === 1) {
    return { quota: numbers('cpu', 'cpu.cfs_quota_us')[0], period: numbers('cpu', 'cpu.cfs_period_us')[0] };
  }
  const [quota, period] = numbers('cpu', 'cpu.max');
  return {
    quota,
    period,
    memory: numbers('memory', 'memory.max')[0],
    swapOnly: numbers('memory', 'memory.swap.max')[0],
  };
}
