// What a short trial cannot judge, and so must not take away.
import { isReadOnly } from '../../edits/mounts/kinds.js';
import { sharesHostNamespace } from '../../edits/namespaces.js';
import { isStandardDevice } from '../../edits/resources/devices.js';
import { namespaceOf } from '../../oci/spec.js';
import { localHost } from '../../system/facts.js';
import type { Baseline } from '../../trials/checker.js';
import type { Runnable } from '../../trials/runnable.js';
import { volumesIn } from './trials.js';

/** Why passing a trial under the restriction `name` would prove nothing, if it would not. */
export function whyUntested(name: string, runnable: Runnable, baseline: Baseline): string | undefined {
  const { input, ports, hasNoNetwork } = runnable;
  const step = { spec: input.spec, host: { ...localHost(input.folder), ...input.facts } };
  const isJoined = (type: string) => sharesHostNamespace(type, step) || Boolean(namespaceOf(input.spec, type)?.path);
  const written = volumesIn(input)
    .filter((mount) => !isReadOnly(mount))
    .map(({ destination }) => destination);
  const devices =
    input.spec.linux?.devices?.filter((device) => !isStandardDevice(device)).map(({ path }) => path) ?? [];
  const lowPorts = ports.filter((port) => Number.parseInt(port, 10) < 1024);

  if (
    /^network\./.test(name) &&
    (runnable.sharesNetwork || (sharesHostNamespace('network', step) && !baseline.isJob))
  ) {
    return 'it shares a network, where its clients and peers are';
  }
  if (name === 'network.none' && !baseline.isJob && !hasNoNetwork) return 'it is a service';
  if (name === 'network.user' && lowPorts.length && !baseline.isJob) return `it exposes ${lowPorts.join(', ')}`;
  if (/^host\.devices\./.test(name) && written.length + devices.length)
    return `it may write to ${[...written, ...devices].join(', ')} at any time`;
  if (name === 'host.processes.none' && isJoined('pid')) return "it was given another's processes to see";
  return undefined;
}
