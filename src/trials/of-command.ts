// Trials of a run command.
import { flag, type RunCommand, valuesOf } from '../engines/clients/run-command.js';
import { volumeFlags, volumesOf } from '../engines/clients/volumes.js';
import { notRegistered, underWrapper, type WrapperInEngine } from '../engines/clients/wrapper-in.js';
import { type Identity, plainImage, UNNAMED } from '../watch/identity.js';
import { commandLine } from '../workloads/answers.js';
import { type Described, describeCommand, inputOf, portsIn } from '../workloads/from-command.js';
import { wrapperFor } from '../workloads/subjects.js';
import { loadPolicy } from '../wrapper/policy-file.js';
import { Copies } from './copies.js';
import { InEngine } from './in-engine.js';
import {
  GUARD,
  isApiSocket,
  isShared,
  noteRealDevices,
  refuseBreaches,
  routingVariables,
  trialLabels,
} from './isolation.js';
import { classify, PULL_FLAGS, trialFlags } from './run-flags.js';
import type { Instance, Runnable } from './runnable.js';
import { classifyOptions, StandIns } from './stand-ins.js';
import { Notes } from './treatment.js';

export async function requireWrapper(command: RunCommand): Promise<WrapperInEngine> {
  const wrapper = await wrapperFor(command);
  if (wrapper) return wrapper;
  throw notRegistered(command.client);
}

/** What the workload is, before any trial. */
export async function runnableFacts(
  name: string,
  command: RunCommand,
  { settings, ports }: Described,
  wrapper: WrapperInEngine,
) {
  const networks = valuesOf(command.flags, 'network');
  return {
    input: inputOf(name, name, settings),
    policy: await loadPolicy(wrapper.policy),
    ports,
    published: portsIn(command.flags.filter(({ name }) => name === 'publish')),
    hasEngine: true,
    isOwn: command.client.kind === 'podman',
    sharesNetwork:
      networks.some((mode) => isShared(mode) || mode.startsWith('service:')) ||
      valuesOf(command.flags, 'pod', 'pod-id-file').length > 0,
    hasNoNetwork: networks.at(-1) === 'none',
  };
}

/** `identity` is for a command that was made from a container. */
export async function ofRunCommand(command: RunCommand, signal: AbortSignal, identity?: Identity): Promise<Runnable> {
  const { client, image, args } = command;
  const notes = new Notes();
  const pulling = classify(command.flags, notes).filter(({ name }) => PULL_FLAGS.includes(name));
  for (const volume of await volumesOf(command)) classifyOptions(volume, notes);
  const wrapper = await requireWrapper(command);
  if (!(await client.inspect('image', image)))
    await client.must(['pull', ...pulling.flatMap(({ name, value }) => flag(name, value).words), image], signal);

  const described = await describeCommand(command);
  const facts = await runnableFacts(image, command, described, wrapper);
  noteRealDevices(facts.input.spec, notes);
  const copies = new Copies(client);
  const flags = await trialFlags(command, notes, copies.folder).catch((error) => {
    copies.remove();
    throw error;
  });
  flags.push(
    ...facts.ports.map((port) => flag('expose', port)),
    ...Object.entries(trialLabels(described.imageConfig)).map((pair) => flag('label', pair.join('='))),
    ...routingVariables(described.settings.variables, notes).map((name) => flag('env', `${name}=`)),
  );

  async function create(request: readonly string[], user?: string): Promise<Instance> {
    const standIns = new StandIns(copies, notes);
    try {
      const volumes = await standIns.forAll(described.volumes, image, true);
      const own = [...flags, ...(await volumeFlags(volumes, client)), ...(user ? [flag('user', user)] : [])];
      const all = underWrapper(own, wrapper, [...request, ...(volumes.some(isApiSocket) ? [GUARD] : [])]);
      const id = await standIns.created.container([
        ...all.flatMap((one) => flag(one.name, one.value).words),
        image,
        ...args,
      ]);
      refuseBreaches(await client.inspect('container', id), { isOwn: standIns.isOwn, wrapper: wrapper.name });
      return new InEngine(id, standIns.created);
    } catch (error) {
      await standIns.created.remove();
      throw error;
    }
  }

  return {
    ...facts,
    identity: identity ?? {
      engine: client.kind,
      name: valuesOf(command.flags, 'name').at(-1) ?? UNNAMED,
      image: plainImage(image),
    },
    get notes() {
      return notes.all;
    },
    create,
    answer: (request) => commandLine(command, wrapper, request),
    close: async () => copies.remove(),
  };
}
