// What a short trial cannot judge, and so must not take away.
import { isReadOnly } from '../../core/edits/mounts/kinds.js';
import { sharesHostNamespace } from '../../core/edits/namespaces.js';
import { isStandardDevice } from '../../core/edits/resources/devices.js';
import type { Stoppable } from '../../core/entitlements/entitlement.js';
import { namespaceOf } from '../../core/oci/spec.js';
import { volumesIn, type WorkloadFacts } from './question.js';

/** For each thing that a restriction may stop, why a trial of this workload would not miss it, if it would not. */
function reasonsFor(facts: WorkloadFacts, isJob: boolean): Record<Stoppable, string | false> {
  const { target, ports = [] } = facts;
  const written = volumesIn(target)
    .filter((mount) => !isReadOnly(mount))
    .map(({ destination }) => destination);
  const devices = target.spec.linux?.devices?.filter((one) => !isStandardDevice(one)).map(({ path }) => path) ?? [];
  const lowPorts = ports.filter((port) => Number.parseInt(port, 10) < 1024);
  const sharesNetwork = facts.sharesNetwork || (sharesHostNamespace('network', target) && !isJob);
  const sharesProcesses = sharesHostNamespace('pid', target) || Boolean(namespaceOf(target.spec, 'pid')?.path);
  return {
    'shared-network': sharesNetwork && 'it shares a network, where its clients and peers are',
    clients: !isJob && !facts.hasNoNetwork && 'it is a service',
    'low-ports': lowPorts.length > 0 && !isJob && `it exposes ${lowPorts.join(', ')}`,
    storage:
      written.length + devices.length > 0 && `it may write to ${[...written, ...devices].join(', ')} at any time`,
    'other-processes': sharesProcesses && "it was given another's processes to see",
  };
}

/** Why passing a trial under the restriction `name` would prove nothing, if it would not. */
export function whyUntested(name: string, facts: WorkloadFacts, isJob: boolean): string | undefined {
  const reasons = reasonsFor(facts, isJob);
  const { stops = [] } = facts.target.policy.catalogue.entry(name).traits.search ?? {};
  return stops.map((what) => reasons[what]).find((reason) => typeof reason === 'string');
}
