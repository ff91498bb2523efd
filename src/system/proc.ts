import { lazy } from '../core/oci/lazy.js';
import { orNothing } from '../core/oci/refusal.js';
import { readAll, withOpen } from './files.js';
import { machine } from './machine.js';

/** A file of the kernel's, or nothing where this kernel or user has none. */
export const kernelText = (path: string) =>
  orNothing(() => machine.decode(withOpen(path, 'read', (fd) => readAll(fd, path)))) ?? '';

const uidMap = lazy(() =>
  kernelText('/proc/self/uid_map')
    .trim()
    .split('\n')
    .map((line) => line.trim().split(/\s+/).map(Number)),
);

export function inUserNamespace(): boolean {
  const [[, , size = 0xffffffff] = []] = uidMap();
  return size !== 0xffffffff;
}

export const isRootless = () => machine.euid !== 0 || inUserNamespace();

export const rootUid = () => uidMap().find(([, outside = 0]) => outside === 0)?.[0];

/** When a live process started, which tells it from a later one with the same pid. */
export function startTimeOf(pid: number): string | undefined {
  const stat = kernelText(`/proc/${pid}/stat`);
  const fields = stat.slice(stat.lastIndexOf(')') + 2).split(' ');
  // A main thread that has ended shows as a zombie while the other threads run on.
  return fields[0] === 'Z' && fields[17] === '1' ? undefined : fields[19];
}

export const parentOf = (pid: number) => Number(/^PPid:\s+(\d+)/m.exec(kernelText(`/proc/${pid}/status`))?.[1]);
