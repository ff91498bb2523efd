import { machine } from '../../system/machine.js';
import { kernelText } from '../../system/proc.js';
import type { Runtime } from '../../system/runtime.js';
import type { Flags } from './argv.js';

/** The planner's own environment is cut down; the launcher, its parent, still has the caller's. */
export function runtimeOfCall(path: string, flags: Flags): Runtime {
  const variables = kernelText(`/proc/${machine.launcherPid}/environ`).matchAll(/([^=\0]+)=([^\0]*)/g);
  return {
    path,
    flags: ['root', 'rootless'].flatMap((name) => (flags.has(name) ? [`--${name}`, flags.last(name) ?? ''] : [])),
    env: Object.fromEntries([...variables].map(([, name, value]) => [name, value])),
  };
}
