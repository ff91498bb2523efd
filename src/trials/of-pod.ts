// Trials of a manifest's container, under Docker or Podman, as near to the pod as a run command comes.
import type { Client } from '../engines/clients/client.js';
import { type Flag, flag, type RunCommand } from '../engines/clients/run-command.js';
import { dig, entriesAt, listAt, tableAt, textAt } from '../engines/values.js';
import { Refusal } from '../oci/refusal.js';
import type { InManifest } from '../workloads/manifest.js';
import type { Notes } from './treatment.js';

/** As a kubelet makes one: empty, and open to every user. */
export const emptyDir = (path: string, client: Client) =>
  flag('tmpfs', `${path}:exec,mode=777${client.kind === 'podman' ? ',notmpcopyup' : ''}`);

function variablesOf(container: unknown, notes: Notes): Map<string, string> {
  const variables = new Map<string, string>();
  for (const [, one] of entriesAt(container, 'env')) {
    if (dig(one, 'valueFrom')) notes.add(`trials lack ${dig(one, 'name')}, whose value is in the cluster`);
    else variables.set(String(dig(one, 'name')), expanded(String(dig(one, 'value') ?? ''), variables));
  }
  if (dig(container, 'envFrom')) notes.add('trials lack the variables of envFrom, which are in the cluster');
  return variables;
}

const expanded = (text: string, variables: ReadonlyMap<string, string>) =>
  text.replace(/\$\$|\$\(([^)]*)\)/g, (whole, name) => (name === undefined ? '$' : (variables.get(name) ?? whole)));

function mountsOf(pod: unknown, container: unknown, client: Client, notes: Notes): Flag[] {
  return entriesAt(container, 'volumeMounts').flatMap(([, mount]) => {
    const path = textAt(mount, 'mountPath') ?? '';
    const volume = entriesAt(pod, 'volumes').find(([, one]) => dig(one, 'name') === dig(mount, 'name'))?.[1];
    if (['configMap', 'secret', 'projected', 'downwardAPI'].some((type) => dig(volume, type))) {
      notes.add(`trials have the image's own ${path}, and not the files that the cluster mounts there`);
      return [];
    }
    if (dig(volume, 'emptyDir') === undefined) notes.add(`trials have an empty folder at ${path}, without its data`);
    return [emptyDir(path, client)];
  });
}

export function commandOfContainer({ object, path, container }: InManifest, client: Client, notes: Notes): RunCommand {
  const pod = dig(object, ...path.map(String), 'spec');
  const image = textAt(container, 'image');
  if (!image || image.startsWith('-'))
    throw new Refusal(`the container ${dig(container, 'name')} names no image. Correct the manifest`);
  const context = { ...tableAt(pod, 'securityContext'), ...tableAt(container, 'securityContext') };
  const variables = variablesOf(container, notes);
  const wordsAt = (key: string) => (listAt(container, key) ?? []).map((word) => expanded(word, variables));
  const [entrypoint, ...first] = wordsAt('command');
  const flagsOf = (name: string, ...values: unknown[]) =>
    values.flatMap((value) => (value === undefined ? [] : [flag(name, String(value))]));
  const user = [context.runAsUser, context.runAsGroup].filter((id) => id !== undefined).join(':');
  notes.add(`trials run under ${client.kind}, without the pod's other containers and without its cluster`);
  const flags = [
    ...flagsOf('entrypoint', entrypoint),
    ...flagsOf('workdir', textAt(container, 'workingDir')),
    ...flagsOf('env', ...[...variables].map((pair) => pair.join('='))),
    ...flagsOf('user', context.runAsUser === undefined ? undefined : user),
    ...flagsOf('group-add', context.fsGroup, ...(listAt(context, 'supplementalGroups') ?? [])),
    ...flagsOf('cap-add', ...(listAt(context, 'capabilities', 'add') ?? [])),
    ...flagsOf('cap-drop', ...(listAt(context, 'capabilities', 'drop') ?? [])),
    ...flagsOf('security-opt', context.allowPrivilegeEscalation === false ? 'no-new-privileges' : undefined),
    ...(context.privileged === true ? [flag('privileged')] : []),
    ...(context.readOnlyRootFilesystem === true ? [flag('read-only')] : []),
    // Docker lets any user have the low ports, which a node need not.
    ...flagsOf('sysctl', `net.ipv4.ip_unprivileged_port_start=${portStartOf(context)}`),
    ...entriesAt(container, 'ports').map(([, port]) =>
      flag('publish', `${dig(port, 'containerPort')}/${(textAt(port, 'protocol') ?? 'tcp').toLowerCase()}`),
    ),
    ...mountsOf(pod, container, client, notes),
  ];
  return { client, flags, image, args: [...first, ...wordsAt('args')] };
}

const portStartOf = (context: unknown) =>
  dig(
    entriesAt(context, 'sysctls').find(([, one]) => dig(one, 'name') === 'net.ipv4.ip_unprivileged_port_start')?.[1],
    'value',
  ) ?? 1024;
