// Trials of a run command.
import { type Flag, flag, type RunCommand, valuesOf } from '../engines/clients/run-command.js';
import { volumeFlag, volumesOf, volumesOfFlag } from '../engines/clients/volumes.js';
import { notRegistered, underWrapper, type WrapperInEngine } from '../engines/clients/wrapper-in.js';
import { commandLine } from '../workloads/answers.js';
import { describeCommand, inputOf } from '../workloads/from-command.js';
import { wrapperFor } from '../workloads/subjects.js';
import { loadPolicy } from '../wrapper/policy-file.js';
import { InEngine } from './in-engine.js';
import type { Instance, Runnable } from './runnable.js';
import { Copies, GUARD_NOTE, guardsFor, StandIns, throwawayName } from './stand-ins.js';

/** Each would take a name, a port, an address or traffic from a live container, or is no flag of "create". */
const LEFT_OUT =
  `name replace hostname label label-file cidfile pidfile conmon-pidfile publish publish-all expose ip ip6
  mac-address link-local-ip network-alias network pod pod-id-file restart log-driver log-opt volume-driver rm rmi detach
  attach detach-keys sig-proxy sdnotify pull quiet preserve-fds preserve-fd passwd`.split(/\s+/);

const isShared = (network: string) => /^(?:host$|container:|ns:|service:)/.test(network);

/** The networks to join, without the aliases and addresses that a flag may add. */
function networkFlags(flags: readonly Flag[]): Flag[] {
  const names = valuesOf(flags, 'network').map((text) => /(?:^|,)name=([^,]+)/.exec(text)?.[1] ?? text);
  return names.filter((name) => !isShared(name)).map((name) => flag('network', name.split(':')[0]));
}

export const sharesNetwork = (flags: readonly Flag[]) =>
  valuesOf(flags, 'network').some(isShared) || valuesOf(flags, 'pod', 'pod-id-file').length > 0;

export async function requireWrapper(command: RunCommand): Promise<WrapperInEngine> {
  const wrapper = await wrapperFor(command);
  if (wrapper) return wrapper;
  throw notRegistered(command.client);
}

/** What the workload is, before any trial. The engine must have its image. */
export async function runnableFacts(name: string, command: RunCommand, wrapper: WrapperInEngine) {
  const { settings, ports } = await describeCommand(command);
  return {
    input: inputOf(name, name, settings),
    policy: await loadPolicy(wrapper.policy),
    ports,
    hasEngine: true,
    isOwn: command.client.kind === 'podman',
    sharesNetwork: sharesNetwork(command.flags),
    hasNoNetwork: valuesOf(command.flags, 'network').at(-1) === 'none',
  };
}

export async function ofRunCommand(command: RunCommand, signal: AbortSignal): Promise<Runnable> {
  const { client, flags, image, args } = command;
  const wrapper = await requireWrapper(command);
  if (!(await client.inspect('image', image))) {
    await client.must(
      ['pull', ...valuesOf(flags, 'platform').map((platform) => `--platform=${platform}`), image],
      signal,
    );
  }
  const facts = await runnableFacts(image, command, wrapper);
  const volumes = await volumesOf(command);
  const guards = guardsFor(volumes);
  const kept: Flag[] = [...networkFlags(flags), ...facts.ports.map((port) => flag('expose', port))];
  for (const one of flags) if (!LEFT_OUT.includes(one.name) && !(await volumesOfFlag(one, client))) kept.push(one);
  const copies = new Copies(client);

  async function create(request: readonly string[], user?: string): Promise<Instance> {
    const standIns = new StandIns(copies);
    const name = throwawayName();
    try {
      const mounts: Flag[] = [];
      for (const volume of volumes) {
        const standIn = await standIns.for(volume, image);
        mounts.push(volumeFlag(standIn, standIn.isFilled));
      }
      const all = underWrapper(
        [flag('name', name), ...kept, ...mounts, ...(user ? [flag('user', user)] : [])],
        wrapper,
        [...request, ...guards],
      );
      const words = all.flatMap((one) => flag(one.name, one.value).words);
      return new InEngine(client, await client.must(['create', ...words, image, ...args]), standIns);
    } catch (error) {
      await new InEngine(client, name, standIns).remove();
      throw error;
    }
  }

  return {
    ...facts,
    get notes() {
      return [...copies.notes, ...(guards.length ? [GUARD_NOTE] : [])];
    },
    create,
    answer: (request) => commandLine(command, wrapper, request),
    close: async () => copies.remove(),
  };
}
