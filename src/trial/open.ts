import { dig } from '../core/oci/json-fields.js';
import { Refusal } from '../core/oci/refusal.js';
import { identityInDocker } from '../watcher/identity.js';
import { holderOfName } from '../workload/clients/client.js';
import { commandLike } from '../workload/clients/command-like.js';
import type { Input } from '../workload/input.js';
import type { Workload } from '../workload/naming.js';
import { engineOfBundle } from '../workload/running.js';
import { ofBundle } from './of-bundle.js';
import { ofRunCommand } from './of-command.js';
import { ofPod } from './of-pod.js';
import { classifyServices, ofService } from './of-service.js';
import type { PlainOptions } from './plain.js';
import type { Runnable } from './runnable.js';

const CANNOT_RERUN =
  "only Docker's and Podman's containers can be run again. Name its image with --image, or its bundle";

/** Each of a workload's containers, to be readied for trials when its turn comes. */
export async function runnablesOf(
  workload: Workload,
  signal: AbortSignal,
  plain?: PlainOptions,
  withData?: boolean,
): Promise<(() => Promise<Runnable>)[]> {
  switch (workload.kind) {
    case 'command':
      return [() => ofRunCommand(workload.command, signal, { plain })];
    case 'stack':
      classifyServices(workload.stack, workload.services);
      return workload.services.map((service) => () => ofService(workload.stack, service, signal, plain));
    case 'bundle': {
      const { folder } = workload.input;
      const id = /\b[0-9a-f]{64}\b/.exec(folder)?.[0];
      const known = id && engineOfBundle(folder) ? await holderOfName('container', id) : undefined;
      return known
        ? runnablesOf({ kind: 'container', name: id ?? '', known }, signal)
        : [() => ofBundle(workload.input)];
    }
    case 'container': {
      if (!workload.known) throw new Refusal(CANNOT_RERUN);
      const { client, inspected } = workload.known;
      const isRemoved = dig(inspected, 'HostConfig', 'AutoRemove') === true;
      const identity = client.kind === 'docker' ? identityInDocker(inspected, isRemoved) : undefined;
      return [async () => ofRunCommand(await commandLike(client, inspected), signal, { identity, plain, withData })];
    }
    case 'manifest':
      return workload.places.map((place, index) => () => ofPod(place, workload.inputs[index] as Input, signal, plain));
  }
}
