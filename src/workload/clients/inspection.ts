// From what an engine knows of a container to the command that would make one like it.

import { wordsOf } from '../../core/edits/words.js';
import { AUDIT_ANNOTATION, REQUEST_ANNOTATION } from '../../core/entitlements/request.js';
import { dig, entriesAt, listAt, nameIn, tableAt, textAt } from '../../core/oci/json-fields.js';
import { type JsonObject, sameJson } from '../../core/oci/json-value.js';
import type { Spec } from '../../core/oci/spec.js';
import { requestsOf } from '../../core/policy/requests.js';
import { errorExcerpt, errorLine } from '../../system/children.js';
import type { Client } from './client.js';
import { type Flag, flag, type RunCommand, readRunCommand, shellLine } from './run-command.js';
import { volumeFlags, volumesInInspection } from './volumes.js';

/** By flag, where in HostConfig its value or its list of values is. */
const FROM_HOST_CONFIG = {
  privileged: 'Privileged',
  'read-only': 'ReadonlyRootfs',
  init: 'Init',
  'cap-drop': 'CapDrop',
  'cap-add': 'CapAdd',
  'group-add': 'GroupAdd',
  'security-opt': 'SecurityOpt',
  'device-cgroup-rule': 'DeviceCgroupRules',
  dns: 'Dns',
  'dns-search': 'DnsSearch',
  'dns-option': 'DnsOptions',
  'add-host': 'ExtraHosts',
  memory: 'Memory',
  'pids-limit': 'PidsLimit',
  'cpuset-cpus': 'CpusetCpus',
  'cgroup-parent': 'CgroupParent',
  network: 'NetworkMode',
  pid: 'PidMode',
  ipc: 'IpcMode',
  uts: 'UTSMode',
  userns: 'UsernsMode',
  'shm-size': 'ShmSize',
  'memory-reservation': 'MemoryReservation',
  'cpu-shares': 'CpuShares',
};
const FROM_CONFIG = {
  user: 'User',
  workdir: 'WorkingDir',
  domainname: 'Domainname',
  'stop-signal': 'StopSignal',
  tty: 'Tty',
  interactive: 'OpenStdin',
};
/** What engines fill in when nothing was asked for. */
const USUAL =
  /^(?:network=(?:default|bridge)|\w+=(?:private|shareable)|shm-size=(?:67108864|65536000)|workdir=\/|stop-signal=(?:15|SIGTERM))$/;

function flagsOf(name: string, value: unknown): Flag[] {
  if (Array.isArray(value)) return value.flatMap((one) => flagsOf(name, one));
  if (!value || USUAL.test(`${name}=${value}`)) return [];
  return [flag(name, value === true ? undefined : String(value))];
}

function listedFlags(settings: JsonObject): Flag[] {
  const each = (key: string, name: string, write: (key: string, item: unknown) => unknown) =>
    entriesAt(settings, key).flatMap(([own, item]) => flagsOf(name, write(own, item)));
  const joined = (item: unknown, ...keys: string[]) =>
    keys
      .map((key) => dig(item, key))
      .filter((part) => part !== '' && part !== undefined)
      .join(':');
  const limitName = (item: unknown) => textAt(item, 'Name')?.replace('RLIMIT_', '').toLowerCase();
  return [
    ...each('Tmpfs', 'tmpfs', (path, options) => (options ? `${path}:${options}` : path)),
    ...each('Mounts', 'tmpfs', (_, mount) => textAt(mount, 'Type') === 'tmpfs' && textAt(mount, 'Target')),
    ...each('Sysctls', 'sysctl', (key, value) => `${key}=${value}`),
    ...each('Ulimits', 'ulimit', (_, limit) => `${limitName(limit)}=${joined(limit, 'Soft', 'Hard')}`),
    ...each('Devices', 'device', (_, device) => joined(device, 'PathOnHost', 'PathInContainer', 'CgroupPermissions')),
    ...each('DeviceRequests', 'gpus', () => 'all'),
    ...each('PortBindings', 'publish', (port, bindings) =>
      entriesAt(bindings).map(([, bound]) =>
        [joined(bound, 'HostIp', 'HostPort'), port.replace('/tcp', '')].filter(Boolean).join(':'),
      ),
    ),
    ...flagsOf('cpus', Number(settings.NanoCpus ?? 0) / 1e9),
    ...flagsOf('restart', textAt(settings, 'RestartPolicy', 'Name')?.replace(/^no$/, '')),
  ];
}

const HEALTH_TIMES = { interval: 'Interval', timeout: 'Timeout', 'start-period': 'StartPeriod' };

function healthFlags(health: unknown): Flag[] {
  const [form, ...words] = listAt(health, 'Test') ?? [];
  if (form === 'NONE') return [flag('no-healthcheck')];
  const milliseconds = (key: string) => Number(dig(health, key) ?? 0) / 1e6;
  return [
    ...flagsOf('health-cmd', form === 'CMD' ? shellLine(words) : words[0]),
    ...Object.entries(HEALTH_TIMES).flatMap(([name, key]) =>
      flagsOf(`health-${name}`, milliseconds(key) && `${milliseconds(key)}ms`),
    ),
    ...flagsOf('health-retries', dig(health, 'Retries')),
  ];
}

/** What engines keep in another form than the flag that asked for it. */
function impliedFlags(inspected: JsonObject): Flag[] {
  const settings = tableAt(inspected, 'HostConfig');
  const hostname = textAt(inspected, 'Config', 'Hostname') ?? '';
  const isBorrowed = /^(?:host$|container:)/.test(`${settings.NetworkMode}`) || settings.UTSMode === 'host';
  const isUnmasked = !settings.Privileged && listAt(settings, 'MaskedPaths')?.length === 0;
  return [
    ...flagsOf('hostname', !isBorrowed && !String(inspected.Id).startsWith(hostname) && hostname),
    ...flagsOf('security-opt', isUnmasked && 'systempaths=unconfined'),
  ];
}

/** Podman keeps all of these only in the command that made the container. */
const ONLY_IN_COMMAND = wordsOf('device device-cgroup-rule volumes-from uidmap gidmap subuidname subgidname secret');

async function flagsOfCreation(client: Client, inspected: JsonObject): Promise<Flag[]> {
  const given = listAt(inspected, 'Config', 'CreateCommand') ?? [];
  const at = given.findIndex((word) => word === 'run' || word === 'create');
  if (at < 0 || !given.some((word) => ONLY_IN_COMMAND.some((name) => word.startsWith(`--${name}`)))) return [];
  const { flags } = await readRunCommand([...client.words, 'run', ...given.slice(at + 1)]);
  return flags.filter(({ name }) => ONLY_IN_COMMAND.includes(name));
}

/** How a container has failed, by its engine's account. */
export function failureOf(inspected: JsonObject | undefined): string | undefined {
  const state = tableAt(inspected, 'State');
  if (state.Running !== true)
    return state.Error ? errorLine(String(state.Error)) : state.ExitCode ? `it exited ${state.ExitCode}` : undefined;
  const [, last] = entriesAt(state, 'Health', 'Log').at(-1) ?? [];
  return dig(last, 'ExitCode')
    ? `its health check exited ${dig(last, 'ExitCode')}${errorExcerpt(textAt(last, 'Output') ?? '')}`
    : undefined;
}

export const runtimeOf = (inspected: JsonObject) =>
  textAt(inspected, 'OCIRuntime') ?? textAt(inspected, 'HostConfig', 'Runtime');

const annotationsIn = (inspected: JsonObject) =>
  ({ ...tableAt(inspected, 'Config', 'Annotations'), ...tableAt(inspected, 'HostConfig', 'Annotations') }) as Record<
    string,
    string
  >;

/** As much of the container's spec as can ask for something. */
export const askingIn = (inspected: JsonObject): Spec => ({
  annotations: annotationsIn(inspected),
  process: { env: listAt(inspected, 'Config', 'Env') },
});

/** Each request for entitlements that the engine passes to the runtime. */
export const requestsIn = (inspected: JsonObject): string[] =>
  Object.values(requestsOf(askingIn(inspected), undefined)).flatMap((text) => (text?.trim() ? text : []));

/** What is written as a request and put in a label, which no engine passes to the runtime. */
export const requestInLabel = (inspected: JsonObject, key = REQUEST_ANNOTATION) =>
  textAt(inspected, 'Config', 'Labels', key)?.trim();

export async function commandLike(client: Client, inspected: JsonObject): Promise<RunCommand> {
  const [config, settings] = [tableAt(inspected, 'Config'), tableAt(inspected, 'HostConfig')];
  const ofImage = tableAt(await client.inspect('image', String(inspected.Image)), 'Config');
  const own = (key: string) => (sameJson(config[key] ?? '', ofImage[key] ?? '') ? undefined : config[key]);
  const variables = (listAt(config, 'Env') ?? []).filter(
    (entry) =>
      !listAt(ofImage, 'Env')?.includes(entry) &&
      !(client.kind === 'podman' && /^(?:container|HOME|HOSTNAME)=/.test(entry)),
  );
  const requests = Object.entries(annotationsIn(inspected)).filter(
    ([key, value]) => value && [REQUEST_ANNOTATION, AUDIT_ANNOTATION].includes(key),
  );
  const [entrypoint, ...lead] = [own('Entrypoint') ?? []].flat().map(String);
  const runtime = runtimeOf(inspected);
  const created = await flagsOfCreation(client, inspected);
  const flags = [
    flag('detach'),
    ...flagsOf('name', nameIn(inspected)),
    ...flagsOf('runtime', /^(?:runc|crun)$/.test(runtime ?? '') ? '' : runtime),
    ...flagsOf(
      'annotation',
      requests.map((pair) => pair.join('=')),
    ),
    ...Object.entries(FROM_CONFIG).flatMap(([name, key]) => flagsOf(name, own(key))),
    ...Object.entries(FROM_HOST_CONFIG).flatMap(([name, key]) => flagsOf(name, settings[key])),
    ...listedFlags(settings).filter(({ name }) => !created.some((one) => one.name === name)),
    ...impliedFlags(inspected),
    ...created,
    ...(await volumeFlags(volumesInInspection(inspected), client)),
    ...flagsOf('env', variables),
    ...flagsOf(
      'expose',
      Object.keys(tableAt(config, 'ExposedPorts')).filter(
        (port) => !dig(ofImage, 'ExposedPorts', port) && !dig(settings, 'PortBindings', port),
      ),
    ),
    ...healthFlags(own('Healthcheck')),
    ...flagsOf('entrypoint', entrypoint),
  ];
  const args = [...lead, ...(own('Cmd') || entrypoint ? (listAt(config, 'Cmd') ?? []) : [])];
  // The tag may have moved on since the container was made.
  const tag = textAt(config, 'Image') ?? '';
  const isCurrent = (await client.inspect('image', tag))?.Id === inspected.Image;
  return { client, flags, image: isCurrent ? tag : String(inspected.Image), args };
}
