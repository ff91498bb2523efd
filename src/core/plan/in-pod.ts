// Where a container's entitlements give way to the rest of its pod.
import type { Edit } from '../edits/edit.js';
import { slotOf } from '../entitlements/entitlement.js';
import { containerOfKey } from '../entitlements/request.js';
import { caught } from '../oci/refusal.js';
import { namespaceOf, type Spec } from '../oci/spec.js';
import { hasDebugTarget } from '../policy/pod.js';
import { rulesFor } from '../policy/policy.js';
import { type Requests, requestFor } from '../policy/requests.js';
import { type Circumstances, type Selected, select } from '../policy/select.js';
import { clashOf } from './combine.js';

interface Fitted {
  selected: Selected[];
  warnings: string[];
}

const reservesPorts = ({ kind }: Edit) => kind === 'reserve-low-ports';
const isOwn = (type: string) => (edit: Edit) => edit.kind === 'own-namespace' && edit.type === type;

/** A node is not told which containers a pod has, so one without an annotation of its own is always assumed. */
function isReservedForAll(spec: Spec, { annotation }: Requests, circumstances: Circumstances): boolean {
  const named = Object.keys(spec.annotations ?? {}).flatMap((key) => containerOfKey(key) ?? []);
  const reserves = (container?: string) =>
    caught(() => select(spec, { annotation, container }, circumstances)).value?.some(({ edits }) =>
      edits.some((edit) => reservesPorts(edit) || isOwn('network')(edit)),
    );
  return [undefined, ...named.map((name) => requestFor(name, spec.annotations))].every(reserves);
}

/** The lowest free port is one setting for the whole pod, so raising it would break a neighbour at its next restart. */
function withSharedPorts(
  { selected, warnings }: Fitted,
  spec: Spec,
  requests: Requests,
  circumstances: Circumstances,
): Fitted {
  const reserving = selected.find(({ edits }) => edits.some(reservesPorts));
  if (!reserving || !namespaceOf(spec, 'network')?.path || isReservedForAll(spec, requests, circumstances))
    return { selected, warnings };
  const start = circumstances.host.podPortStart?.();
  const name = reserving.entitlement.fullName;
  const warning =
    `${name}: the ports below 1024 stay open to this container${start === undefined ? ' if' : ', as'} its pod opens them to all. ` +
    `To close them, ask for ${name} for the whole pod, or set its sysctl net.ipv4.ip_unprivileged_port_start to 1024`;
  return {
    selected: selected.map((part) => ({ ...part, edits: part.edits.filter((edit) => !reservesPorts(edit)) })),
    warnings: (start ?? 0) < 1024 ? [...warnings, warning] : warnings,
  };
}

/** A debug container inherits the pod's annotation, which was written for the pod's own containers. */
function forDebugging(all: Selected[], { policy, pod }: Circumstances): Fitted {
  const required = rulesFor(policy, pod?.namespace)
    .require.flatMap((one) => policy.catalogue.expand(one))
    .map(slotOf);
  const warnings: string[] = [];
  const own = all.filter(({ source }) => source === 'container annotation');
  const selected = all.flatMap((part): Selected[] => {
    if (required.includes(slotOf(part.entitlement))) return [part];
    const name = part.entitlement.fullName;
    const granter = part.source === 'annotation' && own.find((one) => clashOf(one, part));
    if (granter) {
      warnings.push(`${name}: it does not hold this debug container, which asks for ${granter.entitlement.fullName}`);
      return [];
    }
    if (!['annotation', 'default'].includes(part.source) || !part.edits.some(isOwn('pid'))) return [part];
    warnings.push(`${name}: this debug container sees the processes of its target`);
    const edits = part.edits.map(
      (edit): Edit => (isOwn('pid')(edit) ? { kind: 'leave-host-namespace', type: 'pid' } : edit),
    );
    return [{ ...part, edits }];
  });
  return { selected, warnings };
}

export function fitToPod(selected: Selected[], spec: Spec, requests: Requests, circumstances: Circumstances): Fitted {
  if (!circumstances.pod?.container) return { selected, warnings: [] };
  const own = hasDebugTarget(spec) ? forDebugging(selected, circumstances) : { selected, warnings: [] };
  return withSharedPorts(own, spec, requests, circumstances);
}
