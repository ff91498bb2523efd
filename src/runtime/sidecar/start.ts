// How the planner has the sidecar's program run: now, or later by the runtime.
import { Refusal } from '../../core/oci/refusal.js';
import type { Hook } from '../../core/oci/spec.js';
import { sidecarCommand } from '../../system/installation.js';
import { machine } from '../../system/machine.js';
import { HOOK_FLAG, type HookConfig, READY, type SidecarConfig } from './config.js';

/** Starts an API filter, and returns once it listens. From then on it minds its own end. */
export async function startSidecar(config: SidecarConfig): Promise<void> {
  const answer = await machine.detach(sidecarCommand(), {
    input: JSON.stringify(config),
    // Engines wait for the runtime's stderr to close, so it is lent only where there is no other log.
    lendStderr: !config.log.path && !config.auditLog,
  });
  if (answer?.trim() === READY) return;
  throw new Refusal(`the API filter did not start: ${answer?.trim() ?? 'it ended at once. Run "entitle doctor"'}`);
}

/**
 * The launcher is the hook where it can be. The native one needs no Node, and an installed one stays in its place when
 * the package moves. A hook with no variables would get the runtime's, and one of those could load code into it.
 */
export function hookFor(action: 'load' | 'remove' | 'pause', config?: HookConfig): Hook {
  const { ENTITLED_RUNC_SELF: launcher, ENTITLED_RUNC_NODE: node } = machine.env;
  const isLaunchers = launcher && (action === 'remove' || (action === 'load' && machine.defer));
  const args = [
    ...(isLaunchers ? [launcher, HOOK_FLAG] : sidecarCommand()),
    action,
    ...(config ? [JSON.stringify(config)] : []),
  ];
  return {
    path: args[0],
    args,
    env: ['PATH=/usr/sbin:/usr/bin', ...(isLaunchers && node ? [`ENTITLED_RUNC_NODE=${node}`] : [])],
    timeout: 60,
  };
}
