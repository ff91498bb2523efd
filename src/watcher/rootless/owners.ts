// Whose a rootless container is. All of this comes from the kernel and from root's files, and nothing from the user.
import { execFileSync } from 'node:child_process';
import { orNothing } from '../../core/oci/refusal.js';
import { kernelText } from '../../system/proc.js';
import { findProgram } from '../../system/programs.js';

export interface Owner {
  uid: number;
  gid: number;
  home: string;
  /** Whether a process with this uid on the host can be one of the user's. */
  has(uid: number): boolean;
}

/**
 * The user to whom systemd has handed a cgroup that an engine has named after a container. A user can make any name further down,
 * so only the first such service counts, and only below slices, which root makes.
 */
export function userOfCgroup(path: string): number | undefined {
  const [, above = '', uid] = /^(.*?)\/user@([1-9]\d*)\.service\/.*[0-9a-f]{64}(?:\.scope)?(?:\/|$)/.exec(path) ?? [];
  const isSystemds =
    above.endsWith(`/user.slice/user-${uid}.slice`) && !/[0-9a-f]{64}|\.(?:scope|service)\//.test(above);
  return isSystemds && !path.includes('conmon') ? Number(uid) : undefined;
}

export function ownerWith(uid: number): Owner | undefined {
  const entry = orNothing(() =>
    execFileSync(findProgram('getent') ?? 'getent', ['passwd', String(uid)], {
      encoding: 'utf8',
      timeout: 2000,
      stdio: ['ignore', 'pipe', 'ignore'],
    }),
  );
  const [name, , , gid, , home] = entry?.split(':') ?? [];
  if (!home) return undefined;
  const ranges = kernelText('/etc/subuid')
    .split('\n')
    .map((line) => line.split(':'))
    .filter(([holder]) => holder === name || holder === String(uid));
  const has = (id: number) =>
    id === uid || ranges.some(([, first, count]) => id >= Number(first) && id < Number(first) + Number(count));
  return { uid, gid: Number(gid), home, has };
}
