import type { EngineApiRules } from '../edits/api-rules.js';
import { Refusal } from '../oci/refusal.js';
import { filterCommand } from '../system/installation.js';
import type { Runtime } from '../wrapper/container.js';
import type { LogTarget } from '../wrapper/report.js';

/** What the filter's process is told on its stdin. */
export interface FilterOrders {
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

/** Starts the container's filter, and returns once it listens. From then on it minds its own end. */
export async function startFilters(orders: Omit<FilterOrders, 'creator'>): Promise<void> {
  const { spawn } = await import('node:child_process');
  const [program, ...args] = filterCommand();
  // Engines wait for the runtime's stderr to close, so it is lent only where there is no other log.
  const stderr = orders.log.path || orders.auditLog ? 'ignore' : 'inherit';
  const child = spawn(program, args, { detached: true, env: {}, stdio: ['pipe', 'pipe', stderr] });
  child.stdin?.on('error', () => {}).end(JSON.stringify({ ...orders, creator: process.ppid }));
  const answer = await new Promise((resolve, reject) => {
    child.stdout?.once('data', resolve);
    child.on('error', reject).on('close', () => resolve(undefined));
  });
  if (String(answer) === READY) return;
  throw new Refusal(`the API filter did not start: ${answer ?? 'it ended at once. Run "entitle doctor"'}`);
}
