import { cleanPath, isWithin } from '../core/oci/paths.js';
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

export const unescaped = (field = '') =>
  field.replace(/\\([0-7]{3})/g, (_, octal) => String.fromCharCode(Number.parseInt(octal, 8)));

export const hostMounts = () => mountsOf('self');

export function mountsOf(pid: number | 'self'): HostMount[] {
  return kernelText(`/proc/${pid}/mountinfo`)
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

/** The host's mounts, for asking about many paths. A Kubernetes node has thousands of mounts. */
export class MountTable {
  readonly #atPoint = new Map<string, HostMount>();
  readonly #ofDevice = new Map<string, HostMount[]>();

  constructor(mounts: readonly HostMount[]) {
    for (const mount of mounts) {
      this.#atPoint.set(mount.point, mount);
      if (!this.#ofDevice.get(mount.device)?.push(mount)) this.#ofDevice.set(mount.device, [mount]);
    }
  }

  /** The mount that a resolved path lies in. */
  holderOf(path: string): HostMount | undefined {
    for (let end = path.length; end > 0; end = path.lastIndexOf('/', end - 1)) {
      const mount = this.#atPoint.get(path.slice(0, end));
      if (mount) return mount;
    }
    return this.#atPoint.get('/');
  }

  /** The other paths that lead to the same place, because the host itself has bind mounts. */
  aliasesOf(path: string): string[] {
    const holder = this.holderOf(path);
    if (!holder) return [];
    const inside = rebase(path, holder.point, holder.root);
    const twins =
      this.#ofDevice.get(holder.device)?.filter((one) => one !== holder && isWithin(inside, one.root)) ?? [];
    const aliases = twins.map(({ root, point }) => rebase(inside, root, point));
    const usual = KERNEL_FOLDERS[holder.type];
    return [...new Set([...aliases, ...(usual ? [rebase(inside, '/', usual)] : [])])].filter((alias) => alias !== path);
  }
}
