import type { Host } from '../core/edits/host.js';
import { decimalNumber } from '../core/edits/resources/ceilings.js';
import { MILLION } from '../core/edits/resources/quantities.js';
import { cleanPath, folderOf, isWithin } from '../core/oci/paths.js';
import type { LiveLimits } from '../core/plan/update.js';
import { exists, statusAt } from './lookup.js';
import { machine } from './machine.js';
import { type HostMount, hostMounts } from './mount-table.js';
import { isRootless, kernelText } from './proc.js';

const ROOT = '/sys/fs/cgroup';

export const cgroupVersion = () => (exists(`${ROOT}/cgroup.controllers`) ? 2 : 1);

export function cgroupPathOf(pid: number | 'self', controller: string): string | undefined {
  const lines = [...kernelText(`/proc/${pid}/cgroup`).matchAll(/^\d+:([^:]*):(.*)$/gm)];
  return lines.find(([, names = '']) => (cgroupVersion() === 2 ? !names : names.split(',').includes(controller)))?.[2];
}

function hierarchiesOf(controller: string): HostMount[] {
  const isUnified = cgroupVersion() === 2;
  return hostMounts().filter(({ type, options }) =>
    isUnified ? type === 'cgroup2' : type === 'cgroup' && options.includes(controller),
  );
}

/** The folder of a process's cgroup, or a path with no files below it where that cannot be found. */
export function cgroupOf(pid: number | 'self', controller: string): string {
  const path = cgroupPathOf(pid, controller);
  // Where the host is itself a container, only a part of the hierarchy may be mounted.
  const mount = hierarchiesOf(controller).find(({ root }) => path && isWithin(path, root));
  return mount ? `${mount.point}/${path?.slice(mount.root.length)}` : '/dev/null';
}

/** Where the hierarchy of cgroup v2 is mounted, which on a host with both versions is beside the others. */
const unifiedMount = () => hostMounts().findLast(({ type, point }) => type === 'cgroup2' && isWithin(point, ROOT));

export const hasUnifiedHierarchy = () => unifiedMount() !== undefined;

/** A process's place in that hierarchy, and its folder below /sys/fs/cgroup. */
export function unifiedCgroupOf(pid: number | 'self'): { path: string; folder: string } | undefined {
  const path = /^0::(.*)$/m.exec(kernelText(`/proc/${pid}/cgroup`))?.[1];
  const mount = unifiedMount();
  if (!path || !mount || path.includes('/..') || !isWithin(path, mount.root)) return undefined;
  return { path, folder: cleanPath(`${mount.point}/${path.slice(mount.root.length)}`).slice(ROOT.length + 1) };
}

/** systemd's `a-b.slice` lies in `a.slice`. */
function slicePath(slice: string): string {
  const parts = slice
    .replace(/\.slice$/, '')
    .split('-')
    .filter(Boolean);
  return parts.map((_, index) => `/${parts.slice(0, index + 1).join('-')}.slice`).join('');
}

export function cpusAbove(cgroupsPath = ''): bigint | undefined {
  const top = cgroupVersion() === 1 ? hierarchiesOf('cpu')[0]?.point : undefined;
  if (!top) return undefined;
  const slice = /^([^/:]*):[^:]*:[^:]*$/.exec(cgroupsPath)?.[1];
  const own = cgroupsPath.startsWith('/') ? top + cgroupsPath : `${cgroupOf('self', 'cpu')}/${cgroupsPath || 'id'}`;
  const parent = slice === undefined ? folderOf(cleanPath(own)) : top + slicePath(slice || 'system');
  for (let folder = parent; isWithin(folder, top); folder = folderOf(folder)) {
    const [quota, period] = ['quota', 'period'].map((name) =>
      decimalNumber(kernelText(`${folder}/cpu.cfs_${name}_us`)),
    );
    // The kernel keeps the nearest quota within all those further up.
    if (quota && period) return (quota * MILLION) / period;
  }
  return undefined;
}

export function whyNoCgroups(): string | undefined {
  if (cgroupVersion() === 2 || !isRootless()) return undefined;
  // A host that is itself a container may have been given its cgroups.
  if (statusAt(cgroupOf('self', 'pids'))?.uid === machine.euid) return undefined;
  return 'cgroup v1 gives a rootless container no limits. Run it as root, or boot the host with cgroup v2';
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
      .map(decimalNumber);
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
