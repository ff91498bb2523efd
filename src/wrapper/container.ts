// What the runtime and the bundle say of an existing container.

import { messageOf, quote, Refusal } from '../oci/refusal.js';
import { parseRecord, type Running, restrictionsOnly } from '../plan/record.js';
import { MARK_ANNOTATION, RECORD_ANNOTATION } from '../policy/requests.js';
import { kernelText } from '../system/proc.js';
import type { Flags } from './argv.js';
import { type BundleRecord, isMark, readRecord } from './bundle/side-files.js';

/** How to reach the runtime as the caller would. */
export interface Runtime {
  path: string;
  flags: string[];
  env: Record<string, string | undefined>;
}

export interface State {
  pid: number;
  status: string;
  bundle: string;
  annotations?: Record<string, string>;
}

/** The engine's own environment is cut down; the launcher, its parent, still has the caller's. */
export function runtimeOfCall(path: string, flags: Flags): Runtime {
  const variables = kernelText(`/proc/${process.ppid}/environ`).matchAll(/([^=\0]+)=([^\0]*)/g);
  return {
    path,
    flags: ['root', 'rootless'].flatMap((name) => (flags.has(name) ? [`--${name}`, flags.last(name) ?? ''] : [])),
    env: Object.fromEntries([...variables].map(([, name, value]) => [name, value])),
  };
}

/** The container's state, or nothing if the runtime knows no such container. */
export async function stateOf(id: string, { path, flags, env }: Runtime): Promise<State | undefined> {
  // Not execa: every health check comes this way, and loading it would double the cost.
  const { spawnSync } = await import('node:child_process');
  const { status, stdout, stderr, error } = spawnSync(
    path,
    [...flags, 'state', ...(id.startsWith('-') ? ['--'] : []), id],
    {
      env,
      encoding: 'utf8',
      stdio: ['ignore', 'pipe', 'pipe'],
      maxBuffer: 2 ** 26,
    },
  );
  if (status && /does not exist|no such file or directory/i.test(stderr)) return undefined;
  try {
    if (status === 0) return JSON.parse(stdout);
  } catch {
    // Refused below, like any other failure.
  }
  const cause = error ? messageOf(error) : stderr.trim() || 'it printed no state';
  throw new Refusal(
    `cannot learn the entitlements of ${quote(id)}, as the runtime's "state" failed: ${cause}. Mend that first`,
  );
}

export interface Entitled extends Running {
  state: State;
  changes?: BundleRecord['changes'];
}

/** What a container is held to. Nothing for one that plain runc created, or that asked for nothing. */
export function entitlementsOf(state: State | undefined): Entitled | undefined {
  const text = state?.annotations?.[RECORD_ANNOTATION];
  const record = parseRecord(text);
  if (!state || !record) return undefined;
  const mark = state.annotations?.[MARK_ANNOTATION];
  const kept = isMark(mark) ? readRecord(state.bundle, mark) : undefined;
  if (!kept || kept.spec.annotations?.[RECORD_ANNOTATION] !== text) return { state, record: restrictionsOnly(record) };
  return { state, record, spec: kept.spec, changes: kept.changes };
}
