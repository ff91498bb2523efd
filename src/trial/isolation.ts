// What keeps a trial apart from real things, and the check of that on the container that the engine really made.
import { engineSocketOf } from '../core/edits/mounts/engine-sockets.js';
import { dig, entriesAt, listAt, tableAt, textAt } from '../core/oci/json-fields.js';
import type { JsonObject } from '../core/oci/json-value.js';
import { Refusal } from '../core/oci/refusal.js';
import type { Spec } from '../core/oci/spec.js';
import { localHost } from '../system/facts.js';
import { statusAt } from '../system/lookup.js';
import { requestsIn, runtimeOf } from '../workload/clients/inspection.js';
import { isShared } from '../workload/clients/run-command.js';
import { type Volume, volumesInInspection } from '../workload/clients/volumes.js';
import { type Notes, TAKES_TRAFFIC } from './treatment.js';

/** Every container of a trial has this label. */
export const TRIAL_LABEL = 'io.entitled-runc.trial';

/** With the engine's socket, a trial could stop real containers. Under this it may read, and every change is refused. */
export const GUARD = 'api.access=engine:write:deny';

/** Whether a volume is a socket with Docker's API, the only kind that the guard can filter. */
export const isApiSocket = ({ kind, source, target }: Volume) =>
  kind === 'bind' && engineSocketOf({ type: 'bind', source, destination: target }, localHost())?.kind === 'docker';

/** A value of `--device`. A disk holds real data, so a trial may only read it. */
export function readOnlyDisk(device: string, notes: Notes): string {
  const [source = '', second = ''] = device.split(':');
  if (statusAt(source)?.kind !== 'block') return device;
  notes.add(`${source} is read-only in trials`);
  return `${source}:${second.startsWith('/') ? second : source}:r`;
}

/** No engine can take an image's label off a container, but an empty one routes nothing. */
export function trialLabels(imageConfig: JsonObject | undefined): Record<string, string> {
  // Podman takes the container's capabilities from this one.
  const inherited = Object.keys(tableAt(imageConfig, 'Labels')).filter((key) => key !== 'io.containers.capabilities');
  return { ...Object.fromEntries(inherited.map((key) => [key, ''])), [TRIAL_LABEL]: 'true' };
}

/** The variables by which nginx-proxy and its companion find a container, as others do by a label. */
export function routingVariables(variables: readonly string[], notes: Notes): string[] {
  const names = variables.flatMap((entry) => /^((?:VIRTUAL|LETSENCRYPT|ACME)_HOST\w*)=./.exec(entry)?.[1] ?? []);
  for (const name of names) notes.leftOut(name, TAKES_TRAFFIC);
  return [...new Set(names)];
}

/** Says what stays real, where a workload has been given more than a container usually has. */
export function noteRealDevices({ linux }: Spec, notes: Notes): void {
  const opened = linux?.resources?.devices?.filter(({ allow }) => allow) ?? [];
  if (opened.length)
    notes.add("the host's devices that the workload is given are real in trials, and so are its privileges");
}

export interface Expected {
  /** Whether the trials made a volume, a file or a container. */
  isOwn(nameOrPath: string): boolean;
  /** The wrapper's name among the engine's runtimes. Missing for a trial under the plain runtime. */
  wrapper?: string;
}

const isGuarded = (inspected: JsonObject, { wrapper }: Expected) =>
  wrapper !== undefined &&
  runtimeOf(inspected) === wrapper &&
  requestsIn(inspected).some((text) => text.includes(GUARD));

function mountBreach(volume: Volume, inspected: JsonObject, expected: Expected): string | false {
  const { kind, source = '', target, isReadOnly } = volume;
  const type = kind === 'bind' ? statusAt(source)?.kind : undefined;
  if (expected.isOwn(source) || type === 'character') return false;
  if (isApiSocket(volume)) return !isGuarded(inspected, expected) && `the engine's socket at ${target}, unguarded`;
  if (type && type !== 'file' && type !== 'folder') return `${source}, through which it could act on something real`;
  return !isReadOnly && `${source} writable at ${target}`;
}

const NAMESPACE_MODES = { NetworkMode: 'network', PidMode: 'process', IpcMode: 'IPC', UTSMode: 'UTS' };

/** Each way in which a created container could reach something real. */
export function breachesIn(inspected: JsonObject, expected: Expected): string[] {
  const settings = tableAt(inspected, 'HostConfig');
  const namespaces = Object.entries(NAMESPACE_MODES).map(([key, name]) => {
    const mode = textAt(settings, key) ?? '';
    return isShared(mode) && !expected.isOwn(mode.replace('container:', '')) && `a shared ${name} namespace (${mode})`;
  });
  const others = entriesAt(inspected, 'Mounts').map(([, mount]) => textAt(mount, 'Type') ?? '');
  return [
    ...volumesInInspection(inspected).map((volume) => mountBreach(volume, inspected, expected)),
    ...others.map((type) => !/^(?:bind|volume|tmpfs|ramfs|devpts|image)$/.test(type) && `a mount of the type ${type}`),
    ...namespaces,
    Boolean(listAt(settings, 'VolumesFrom')?.length) && "another container's volumes",
    Boolean(inspected.Pod) && 'a place in a pod',
    Boolean(listAt(inspected, 'Dependencies')?.length) && 'other containers to start with it',
    entriesAt(settings, 'PortBindings').some(([, bound]) => dig(bound, '0')) && 'a published port',
  ].filter((breach) => typeof breach === 'string');
}

export function refuseBreaches(inspected: JsonObject | undefined, expected: Expected): void {
  if (!inspected)
    throw new Refusal('the engine does not show the trial that it made, so it was not started. Try again');
  const breaches = breachesIn(inspected, expected);
  if (!breaches.length) return;
  throw new Refusal(
    `the engine gave the trial ${breaches.join(', and ')}, so it was not started. ` +
      "Look for that among the engine's own defaults, such as containers.conf",
  );
}
