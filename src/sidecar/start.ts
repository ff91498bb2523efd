// How the planner has the sidecar's program run: now, or later by the runtime.
import { Refusal } from '../oci/refusal.js';
import type { Hook } from '../oci/spec.js';
import { sidecarCommand } from '../system/installation.js';
import { machine } from '../system/machine.js';
import { type HookOrders, type Orders, READY } from './orders.js';

/** Starts a sidecar, and returns once it listens. From then on it minds its own end. */
export async function startSidecar(orders: Orders, before: readonly string[] = []): Promise<void> {
  const answer = await machine.detach([...before, ...sidecarCommand()], {
    input: JSON.stringify(orders),
    // Engines wait for the runtime's stderr to close, so it is lent only where there is no other log.
    lendStderr: !orders.log.path && !orders.auditLog && !orders.held,
  });
  if (answer === READY) return;
  throw new Refusal(
    `the ${orders.held ? 'resolver' : 'API filter'} did not start: ${answer ?? 'it ended at once. Run "entitle doctor"'}`,
  );
}

/** A hook with no variables would get the runtime's, and one of those could load code into it. */
export function hookFor(action: 'load' | 'remove' | 'pause', orders?: HookOrders): Hook {
  const args = [...sidecarCommand(), action, ...(orders ? [JSON.stringify(orders)] : [])];
  return { path: args[0], args, env: ['PATH=/usr/sbin:/usr/bin'], timeout: 60 };
}
