// Starts a container's sidecar in its network namespace, under a shell that starts it again whenever it is killed.
import { Refusal } from '../../../core/oci/refusal.js';
import { sidecarCommand } from '../../../system/installation.js';
import type { Environment } from '../../../system/interface.js';
import { systemProgram } from '../../../system/packet-filter.js';
import { type FilteredContainer, READY, type SidecarConfig } from '../config.js';
import { entering } from './nft.js';

/**
 * A command that prints the sidecar's first line and ends. The config and the sidecar's own command are in variables:
 * only root can read those, and "pkill -f" on the one does not match the shell. A sidecar exits 0 when its work is over.
 */
export function supervised(
  config: SidecarConfig & { held: FilteredContainer },
  words = sidecarCommand(),
): {
  command: string[];
  env: Environment;
} {
  const run = `printf %s "$ORDERS" | ${words.map((_, index) => `"$WORD${index}"`).join(' ')}`;
  const namespace = `/proc/${config.held.pid}/ns/net`;
  const loop = `${run} && exit; exec >/dev/null; export AGAIN=1
    while [ ${namespace} -ef /proc/self/ns/net ]; do ${run} && exit; sleep 1; done`;
  // Engines wait for a hook's stderr to close, so only the API filter's own is lent on.
  const start = `{ "$@" ${config.api ? '' : '2>/dev/null '}& } | { IFS= read -r line; printf %s "$line"; }`;
  const inNamespace = [systemProgram('setsid') ?? 'setsid', ...entering(namespace), '/bin/sh', '-c', loop];
  const variables = Object.fromEntries(words.map((word, index) => [`WORD${index}`, word]));
  return {
    command: ['/bin/sh', '-c', start, 'entitled-runc', ...inNamespace],
    env: { ...variables, ORDERS: JSON.stringify(config), PATH: '/usr/bin:/bin:/run/current-system/sw/bin' },
  };
}

export function refuseUnready(answer: string): void {
  if (answer !== READY)
    throw new Refusal(`the resolver did not start: ${answer || 'it ended at once. Run "entitle doctor"'}`);
}
