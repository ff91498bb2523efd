// Trials of a manifest's container, under Docker or Podman, as near to the pod as a run command comes.
import { existsSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { PORT_START } from '../core/edits/namespaces.js';
import { dig, entriesAt, listAt, textAt } from '../core/oci/json-fields.js';
import { cleanPath } from '../core/oci/paths.js';
import { Refusal } from '../core/oci/refusal.js';
import { identityInManifest } from '../watcher/identity.js';
import type { Client } from '../workload/clients/client.js';
import { type Flag, flag, type RunCommand } from '../workload/clients/run-command.js';
import { volumeFlags } from '../workload/clients/volumes.js';
import { type Input, targetOf } from '../workload/input.js';
import type { InManifest } from '../workload/manifest.js';
import { modelOf } from '../workload/model.js';
import { clientFor } from '../workload/naming.js';
import { isProjected, mountsOf, securityContextOf } from '../workload/pod.js';
import { at } from '../workload/yaml.js';
import { emptyDir, ofRunCommand } from './of-command.js';
import type { PlainOptions } from './plain.js';
import { expanded, variablesOf, writeVolume } from './pod-data.js';
import { healthCheckOf, probedPorts } from './pod-probes.js';
import type { Runnable } from './runnable.js';
import { Notes } from './treatment.js';

interface Setting {
  place: InManifest;
  client: Client;
  notes: Notes;
  /** For the files that the trials get. Only we can open it. */
  folder: string;
}

const podAt = ({ object, path }: InManifest) => at(object, [...path, 'spec']);

async function mountFlags({ place, client, notes, folder }: Setting): Promise<Flag[]> {
  const flags: Flag[] = [];
  for (const [index, { mount, target, volume }] of mountsOf(podAt(place), place.container).entries()) {
    const source = `${folder}/${index}${cleanPath(`/${textAt(mount, 'subPath') ?? ''}`)}`;
    if (!isProjected(volume)) {
      if (dig(volume, 'emptyDir') === undefined)
        notes.add(`trials have an empty folder at ${target}, without its data`);
      flags.push(emptyDir(target, client));
    } else if ((await client.isLocal()) && writeVolume(place, volume, `${folder}/${index}`) && existsSync(source)) {
      flags.push(
        ...(await volumeFlags([{ kind: 'bind', source: cleanPath(source), target, isReadOnly: true }], client)),
      );
    } else notes.add(`trials have the image's own ${target}, and not the files that the cluster mounts there`);
  }
  return flags;
}

/** Every user of this machine can read a command line, so a variable is there only if a file cannot hold it. */
function variableFlags(variables: ReadonlyMap<string, string>, folder: string): Flag[] {
  const lines = [...variables].map((pair) => pair.join('='));
  const fitsFile = (line: string) => /^[\w.-]+=.{0,60000}$/.test(line);
  writeFileSync(`${folder}/variables`, lines.filter(fitsFile).join('\n'));
  return [
    flag('env-file', `${folder}/variables`),
    ...lines.filter((line) => !fitsFile(line)).map((line) => flag('env', line)),
  ];
}

async function commandOf(setting: Setting, image: string): Promise<RunCommand> {
  const { place, client, notes, folder } = setting;
  const { container } = place;
  const context = securityContextOf(podAt(place), container);
  const variables = variablesOf(place, notes);
  const wordsAt = (key: string) => (listAt(container, key) ?? []).map((word) => expanded(word, variables));
  const [entrypoint, ...first] = wordsAt('command');
  const flagsOf = (name: string, ...values: unknown[]) =>
    values.flatMap((value) => (value === undefined ? [] : [flag(name, String(value))]));
  const user = [context.runAsUser, context.runAsGroup].filter((id) => id !== undefined).join(':');
  const portStart = entriesAt(context, 'sysctls').find(([, one]) => dig(one, 'name') === PORT_START)?.[1];
  const ports = entriesAt(container, 'ports').map(
    ([, port]) => `${dig(port, 'containerPort')}/${(textAt(port, 'protocol') ?? 'tcp').toLowerCase()}`,
  );
  notes.add(`trials run under ${client.kind}, without the pod's other containers and without its cluster`);
  const flags = [
    ...flagsOf('entrypoint', entrypoint),
    ...flagsOf('workdir', textAt(container, 'workingDir')),
    ...variableFlags(variables, folder),
    ...flagsOf('user', context.runAsUser === undefined ? undefined : user),
    ...flagsOf('group-add', context.fsGroup, ...(listAt(context, 'supplementalGroups') ?? [])),
    ...flagsOf('cap-add', ...(listAt(context, 'capabilities', 'add') ?? [])),
    ...flagsOf('cap-drop', ...(listAt(context, 'capabilities', 'drop') ?? [])),
    ...flagsOf('security-opt', context.allowPrivilegeEscalation === false ? 'no-new-privileges' : undefined),
    ...(context.privileged === true ? [flag('privileged')] : []),
    ...(context.readOnlyRootFilesystem === true ? [flag('read-only')] : []),
    // Docker lets any user have the low ports, which a node need not.
    ...flagsOf('sysctl', `${PORT_START}=${dig(portStart, 'value') ?? 1024}`),
    ...flagsOf('publish', ...new Set([...ports, ...probedPorts(container).map((port) => `${port}/tcp`)])),
    ...(await mountFlags(setting)),
  ];
  return { client, flags, image, args: [...first, ...wordsAt('args')] };
}

/** The pod's own volumes, namespaces and annotations decide what it can have. Only its user comes from the image. */
function withUserOf(tried: Input, inPod: Input): Input {
  if (!inPod.settings || !tried.settings) return inPod;
  const settings = { ...inPod.settings, uid: tried.settings.uid, workdir: tried.settings.workdir };
  return { ...inPod, settings, spec: modelOf(settings) };
}

export async function ofPod(
  place: InManifest,
  input: Input,
  signal: AbortSignal,
  plain?: PlainOptions,
): Promise<Runnable> {
  const image = textAt(place.container, 'image');
  if (!image || image.startsWith('-'))
    throw new Refusal(`the container ${dig(place.container, 'name')} names no image. Correct the manifest`);
  const [client, notes] = [await clientFor(image), new Notes()];
  const folder = mkdtempSync(`${tmpdir()}/entitle-`);
  const removeFolder = () => rmSync(folder, { recursive: true, force: true });
  try {
    const command = await commandOf({ place, client, notes, folder }, image);
    const runnable = await ofRunCommand(command, signal, {
      plain,
      podNotes: notes,
      identity: identityInManifest(place),
    });
    const { create, close } = runnable;
    const health = healthCheckOf(place.container, notes);
    const inPod = withUserOf(runnable.input, input);
    return Object.assign(runnable, {
      ...(!plain && { input: inPod, target: await targetOf(inPod, runnable.target.policy) }),
      sharesNetwork: dig(podAt(place), 'hostNetwork') === true,
      create: async (request: readonly string[], user?: string) =>
        Object.assign(await create(request, user), { healthCheck: async () => health }),
      // The command would show the pod's Secrets.
      answer: (request: readonly string[]) => request.join(','),
      close: () => close().finally(removeFolder),
    });
  } catch (error) {
    removeFolder();
    throw error;
  }
}
