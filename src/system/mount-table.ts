import { cleanPath, isWithin } from '../oci/paths.js';
import { kernelText } from './proc.js';

export interface HostMount {
  device: string;
  /** The folder of the filesystem that is mounted. */
  root: string;
  point: string;
  type: string;
  /** Of the filesystem. */
  options: string[];
  /** Of this mount of it. */
  flags: string[];
}

const KERNEL_FOLDERS: Record<string, string> = { proc: '/proc', sysfs: '/sys', devtmpfs: '/dev' };

const unescaped = (field = '') =>
  field.replace(/\\([0-7]{3})/g, (_, octal) => String.fromCharCode(Number.parseInt(octal, 8)));

export function hostMounts(): HostMount[] {
  return kernelText('/proc/self/mountinfo')
    .split('\n')
    .filter(Boolean)
    .map((line) => {
      const fields = line.split(' ');
      const [type = '', , options = ''] = fields.slice(fields.indexOf('-') + 1);
      return {
        device: fields[2] ?? '',
        root: unescaped(fields[3]),
        point: unescaped(fields[4]),
        type,
        options: options.split(','),
        flags: fields[5]?.split(',') ?? [],
      };
    });
}

const rebase = (path: string, from: string, to: string) => cleanPath(`${to}/${path.slice(from.length)}`);

/** The mount that a resolved path lies in. */
export function holderOf(path: string, mounts: readonly HostMount[]): HostMount | undefined {
  return mounts
    .filter(({ point }) => isWithin(path, point))
    .sort((a, b) => a.point.length - b.point.length)
    .at(-1);
}

/** The other paths that lead to the same place, because the host itself has bind mounts. */
export function aliasesOf(path: string, mounts: readonly HostMount[]): string[] {
  const holder = holderOf(path, mounts);
  if (!holder) return [];
  const inside = rebase(path, holder.point, holder.root);
  const twins = mounts.filter(({ device, root }) => device === holder.device && isWithin(inside, root));
  const aliases = twins.map(({ root, point }) => rebase(inside, root, point));
  const usual = KERNEL_FOLDERS[holder.type];
  return [...new Set([...aliases, ...(usual ? [rebase(inside, '/', usual)] : [])])].filter((alias) => alias !== path);
}
