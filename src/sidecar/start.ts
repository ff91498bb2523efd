import type { EngineApiRules } from '../edits/api-rules.js';
import { Refusal } from '../oci/refusal.js';
import { sidecarCommand } from '../system/installation.js';
import { machine } from '../system/machine.js';
import type { LogTarget, Runtime } from '../system/runtime.js';

/** What the sidecar is told on its stdin. */
export interface Orders {
  id: string;
  folder: string;
  rules: EngineApiRules;
  sockets: [engine: string, filter: string][];
  runtime: Runtime;
  log: LogTarget;
  auditLog?: string;
  /** The launcher, which goes on to be the runtime that creates the container. */
  creator: number;
}

export const READY = 'ready';

/** Starts the container's sidecar, and returns once it listens. From then on it minds its own end. */
export async function startSidecar(orders: Omit<Orders, 'creator'>): Promise<void> {
  const answer = await machine.detach(sidecarCommand(), {
    input: JSON.stringify({ ...orders, creator: machine.launcherPid }),
    // Engines wait for the runtime's stderr to close, so it is lent only where there is no other log.
    lendStderr: !orders.log.path && !orders.auditLog,
  });
  if (answer === READY) return;
  throw new Refusal(`the API filter did not start: ${answer ?? 'it ended at once. Run "entitle doctor"'}`);
}
