// Asking the real runtime about a container.
import { messageOf, quote, Refusal } from '../core/oci/refusal.js';
import type { Environment, Finished } from './interface.js';
import { machine } from './machine.js';

/** How to reach the runtime as the caller would. */
export interface Runtime {
  path: string;
  flags: string[];
  env: Environment;
}

/** The runtime's `--log` and `--log-format`. */
export interface LogTarget {
  path?: string;
  format?: string;
}

export interface State {
  pid: number;
  status: string;
  bundle: string;
  annotations?: Record<string, string>;
}

/** The container's state, or nothing if the runtime knows no such container. */
export async function stateOf(id: string, { path, flags, env }: Runtime): Promise<State | undefined> {
  const { exitCode, stdout, stderr } = await machine
    .run([path, ...flags, 'state', ...(id.startsWith('-') ? ['--'] : []), id], { env })
    .catch((error): Finished => ({ stdout: '', stderr: messageOf(error) }));
  if (exitCode && /does not exist|no such file or directory/i.test(stderr)) return undefined;
  try {
    if (exitCode === 0) return JSON.parse(stdout);
  } catch {
    // Refused below, like any other failure.
  }
  const cause = stderr.trim() || 'it printed no state';
  throw new Refusal(
    `cannot learn the entitlements of ${quote(id)}, as the runtime's "state" failed: ${cause}. Correct that first`,
  );
}

/** Only crun's state has this key. */
export const isCrun = (state: State) => 'systemd-scope' in state;
