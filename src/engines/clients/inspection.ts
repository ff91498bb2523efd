// From what an engine knows of a container to the command that would make one like it.
import { REQUEST_ANNOTATION } from '../../entitlements/request.js';
import { type JsonObject, sameJson } from '../../oci/json-value.js';
import { dig, entriesAt, listAt, tableAt, textAt } from '../values.js';
import type { Client } from './client.js';
import { type Flag, flag, type RunCommand, shellLine } from './run-command.js';
import { volumeFlag, volumesInInspection } from './volumes.js';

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
};
const FROM_CONFIG = {
  user: 'User',
  workdir: 'WorkingDir',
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

export const runtimeOf = (inspected: JsonObject) =>
  textAt(inspected, 'OCIRuntime') ?? textAt(inspected, 'HostConfig', 'Runtime');

export async function commandLike(client: Client, inspected: JsonObject): Promise<RunCommand> {
  const [config, settings] = [tableAt(inspected, 'Config'), tableAt(inspected, 'HostConfig')];
  const ofImage = tableAt(await client.inspect('image', String(inspected.Image)), 'Config');
  const own = (key: string) => (sameJson(config[key] ?? '', ofImage[key] ?? '') ? undefined : config[key]);
  const variables = (listAt(config, 'Env') ?? []).filter(
    (entry) =>
      !listAt(ofImage, 'Env')?.includes(entry) &&
      !(client.kind === 'podman' && /^(?:container|HOME|HOSTNAME)=/.test(entry)),
  );
  const request =
    textAt(settings, 'Annotations', REQUEST_ANNOTATION) ?? textAt(config, 'Annotations', REQUEST_ANNOTATION);
  const [check, ...checked] = own('Healthcheck') ? (listAt(config, 'Healthcheck', 'Test') ?? []) : [];
  const [entrypoint, ...lead] = [own('Entrypoint') ?? []].flat().map(String);
  const runtime = runtimeOf(inspected);
  const flags = [
    flag('detach'),
    ...flagsOf('name', textAt(inspected, 'Name')?.replace(/^\//, '')),
    ...flagsOf('runtime', /^(?:runc|crun)$/.test(runtime ?? '') ? '' : runtime),
    ...flagsOf('annotation', request && `${REQUEST_ANNOTATION}=${request}`),
    ...Object.entries(FROM_CONFIG).flatMap(([name, key]) => flagsOf(name, own(key))),
    ...Object.entries(FROM_HOST_CONFIG).flatMap(([name, key]) => flagsOf(name, settings[key])),
    ...listedFlags(settings),
    ...volumesInInspection(inspected).map((volume) => volumeFlag(volume)),
    ...flagsOf('env', variables),
    ...flagsOf(
      'expose',
      Object.keys(tableAt(config, 'ExposedPorts')).filter(
        (port) => !dig(ofImage, 'ExposedPorts', port) && !dig(settings, 'PortBindings', port),
      ),
    ),
    ...flagsOf('health-cmd', check === 'CMD' ? shellLine(checked) : checked[0]),
    ...flagsOf('entrypoint', entrypoint),
  ];
  const args = [...lead, ...(own('Cmd') || entrypoint ? (listAt(config, 'Cmd') ?? []) : [])];
  // The tag may have moved on since the container was made.
  const tag = textAt(config, 'Image') ?? '';
  const isCurrent = (await client.inspect('image', tag))?.Id === inspected.Image;
  return { client, flags, image: isCurrent ? tag : String(inspected.Image), args };
}
