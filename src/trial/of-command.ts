// Trials of a run command.
import { type Identity, UNNAMED } from '../evidence/history.js';
import { loadPolicy } from '../runtime/wrapper/policy-file.js';
import { canonicalImage } from '../watcher/identity.js';
import { commandLine } from '../workload/answers.js';
import type { Client } from '../workload/clients/client.js';
import { flag, type RunCommand } from '../workload/clients/run-command.js';
import { volumeFlags, volumesOf } from '../workload/clients/volumes.js';
import { notRegistered, USUAL_WRAPPER, underWrapper, type WrapperInEngine } from '../workload/clients/wrapper-in.js';
import { inputOf, targetOf } from '../workload/input.js';
import { plainCommand } from '../workload/plain/command.js';
import type { PlainSettings } from '../workload/plain/settings.js';
import { describeCommand } from '../workload/read-settings.js';
import type { ContainerSettings } from '../workload/settings.js';
import { wrapperFor } from '../workload/subjects.js';
import { Copies } from './copies.js';
import { InEngine } from './in-engine.js';
import { GUARD, isApiSocket, noteRealDevices, refuseBreaches, routingVariables, trialLabels } from './isolation.js';
import { type PlainOptions, plainTrials, stageProfile } from './plain.js';
import { classify, PULL_FLAGS, trialFlags } from './run-flags.js';
import type { Instance, Runnable } from './runnable.js';
import { classifyOptions, StandIns } from './stand-ins.js';
import { Notes } from './treatment.js';

export async function requireWrapper(command: RunCommand): Promise<WrapperInEngine> {
  const wrapper = await wrapperFor(command);
  if (wrapper) return wrapper;
  throw notRegistered(command.client, '. Or use "suggest --plain", which needs no wrapper');
}

/** What the workload is, before any trial. */
export async function runnableFacts(
  name: string,
  { kind }: Client,
  settings: ContainerSettings,
  wrapper?: WrapperInEngine,
) {
  const { ports = [], published, sharesNetwork, hasNoNetwork } = settings;
  const input = inputOf(name, name, settings);
  const target = await targetOf(input, await loadPolicy(wrapper?.policy));
  return { input, target, ports, published, sharesNetwork, hasNoNetwork, hasEngine: true, isOwn: kind === 'podman' };
}

export interface CommandOptions {
  /** For a command that was made from a container or a pod. */
  identity?: Identity;
  plain?: PlainOptions;
  /** Whether a trial gets a copy of each volume, in place of an empty one. */
  withData?: boolean;
  /** For a command that stands in for a pod's container: what it lacks of that. */
  podNotes?: Notes;
}

/** As a kubelet makes one: empty, and open to every user. */
export const emptyDir = (path: string, client: Client) =>
  flag('tmpfs', `${path}:exec,mode=777${client.kind === 'podman' ? ',notmpcopyup' : ''}`);

/** A kubelet can tell that a user is not root only from a number. */
function forPod(settings: PlainSettings, user = ''): PlainSettings {
  if (!settings.isNonRoot || /^\d+(?::|$)/.test(user)) return settings;
  const text = `needs runAsUser, since the image's user ${user} is a name and not a number`;
  return { ...settings, isNonRoot: false, unsaid: [...settings.unsaid, { entitlement: 'security.non-root', text }] };
}

export async function ofRunCommand(
  command: RunCommand,
  signal: AbortSignal,
  options: CommandOptions,
): Promise<Runnable> {
  const { client, image, args } = command;
  const { identity, podNotes } = options;
  const notes = podNotes ?? new Notes();
  for (const difference of command.differences ?? []) notes.add(`trials and the answer ${difference}`);
  const pulling = classify(command.flags, notes).filter(({ name }) => PULL_FLAGS.includes(name));
  for (const volume of await volumesOf(command)) classifyOptions(volume, notes);
  const wrapper = options.plain ? undefined : await requireWrapper(command);
  if (!(await client.inspect('image', image)))
    await client.must(['pull', ...pulling.flatMap(({ name, value }) => flag(name, value).words), image], signal);

  const described = await describeCommand(command);
  const { name = UNNAMED } = described.settings;
  const facts = await runnableFacts(image, client, described.settings, wrapper);
  noteRealDevices(facts.input.spec, notes);
  const copies = new Copies(client, options.withData);
  const flagsOf = async (given: RunCommand) => [
    ...(await trialFlags(given, notes, copies.folder)),
    ...facts.ports.map((port) => flag('expose', port)),
    ...Object.entries(trialLabels(described.imageConfig)).map((pair) => flag('label', pair.join('='))),
    ...routingVariables(described.settings.variables, notes).map((name) => flag('env', `${name}=`)),
  ];
  const usual = {
    volumes: described.volumes,
    flags: await flagsOf(command).catch((error) => {
      copies.remove();
      throw error;
    }),
  };

  const reader =
    options.plain && plainTrials({ ...facts, engine: podNotes ? 'kubernetes' : client.kind }, options.plain);
  const plain = reader && {
    ...reader,
    settings: (request: readonly string[]) => forPod(reader.settings(request), described.settings.user),
  };

  /** The trial is made from the very command that the answer would be. */
  async function under(settings: PlainSettings) {
    const emptied = podNotes ? [...settings.scratch, ...settings.writable] : [];
    const own = podNotes ? { ...settings, scratch: [], writable: [] } : settings;
    const hardened = await plainCommand(command, own, stageProfile(settings, copies.folder));
    hardened.flags.push(...emptied.map((path) => emptyDir(path, client)));
    return { flags: await flagsOf(hardened), volumes: (await describeCommand(hardened)).volumes };
  }

  async function create(request: readonly string[], user?: string): Promise<Instance> {
    const standIns = new StandIns(copies, notes);
    try {
      const wanted = plain ? await under(plain.settings(request)) : usual;
      const volumes = await standIns.forAll(wanted.volumes, image, wrapper !== undefined);
      const own = [...wanted.flags, ...(await volumeFlags(volumes, client)), ...(user ? [flag('user', user)] : [])];
      const all = wrapper
        ? underWrapper(own, wrapper, [...request, ...(volumes.some(isApiSocket) ? [GUARD] : [])])
        : own;
      const id = await standIns.created.container([
        ...all.flatMap((one) => flag(one.name, one.value).words),
        image,
        ...args,
      ]);
      refuseBreaches(await client.inspect('container', id), { isOwn: standIns.isOwn, wrapper: wrapper?.name });
      return new InEngine(id, standIns.created);
    } catch (error) {
      await standIns.created.remove();
      throw error;
    }
  }

  return {
    ...facts,
    plain,
    identity: identity ?? { engine: client.kind, name, image: canonicalImage(image) },
    get notes() {
      return notes.all;
    },
    create,
    answer: (request, audit) => commandLine(command, wrapper ?? USUAL_WRAPPER, request, audit),
    close: async () => copies.remove(),
  };
}
