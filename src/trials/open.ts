import { holderOfName } from '../engines/clients/client.js';
import { commandLike } from '../engines/clients/inspection.js';
import { Misuse } from '../engines/misuse.js';
import { dig, textAt } from '../engines/values.js';
import { Refusal } from '../oci/refusal.js';
import { identityInDocker } from '../watch/identity.js';
import { clientFor, type Workload } from '../workloads/naming.js';
import { engineOfBundle } from '../workloads/running.js';
import { ofBundle } from './of-bundle.js';
import { ofRunCommand } from './of-command.js';
import { commandOfContainer } from './of-pod.js';
import { classifyServices, ofService } from './of-service.js';
import type { PlainOptions } from './plain.js';
import type { Runnable } from './runnable.js';
import { Notes } from './treatment.js';

/** Each of a workload's containers, to be readied for trials when its turn comes. */
export async function runnablesOf(
  workload: Workload,
  signal: AbortSignal,
  plain?: PlainOptions,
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
      const { known } = workload;
      if (known) {
        const { client, inspected } = known;
        const identity =
          client.kind === 'docker'
            ? identityInDocker(inspected, dig(inspected, 'HostConfig', 'AutoRemove') === true)
            : undefined;
        return [async () => ofRunCommand(await commandLike(client, inspected), signal, { identity, plain })];
      }
      throw new Refusal(
        "only Docker's and Podman's containers can be run again. Name its image with --image, or its bundle",
      );
    }
    case 'manifest':
      if (plain) {
        return workload.places.map((place) => async () => {
          const podNotes = new Notes();
          const client = await clientFor(textAt(place.container, 'image') ?? '');
          return ofRunCommand(commandOfContainer(place, client, podNotes), signal, { plain, podNotes });
        });
      }
      throw new Misuse(
        'a manifest is for check, explain and "suggest --plain" only. Name one of its images with --image, and put the answer in its annotation',
      );
  }
}
