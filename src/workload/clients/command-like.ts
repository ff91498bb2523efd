// From what an engine knows of a container to the command that would make one like it.
import { wordsOf } from '../../core/edits/words.js';
import { AUDIT_ANNOTATION, REQUEST_ANNOTATION } from '../../core/entitlements/request.js';
import { dig, entriesAt, listAt, nameIn, tableAt, textAt } from '../../core/oci/json-fields.js';
import { type JsonObject, sameJson } from '../../core/oci/json-value.js';
import type { Client } from './client.js';
import { annotationsIn, runtimeOf } from './inspection.js';
import { type Flag, flag, type RunCommand, readRunCommand, shellLine } from './run-command.js';
import { mountFields, mountText, volumeFlags, volumesInInspection } from './volumes.js';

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
/** Podman fills these in otherwise, and keeps the command that made the container. */
const FROM_DOCKERS = {
  rm: 'AutoRemove',
  'publish-all': 'PublishAllPorts',
  'cpu-period': 'CpuPeriod',
  'cpu-quota': 'CpuQuota',
  'cpu-rt-period': 'CpuRealtimePeriod',
  'cpu-rt-runtime': 'CpuRealtimeRuntime',
  'cpuset-mems': 'CpusetMems',
  'blkio-weight': 'BlkioWeight',
  'kernel-memory': 'KernelMemory',
  'oom-kill-disable': 'OomKillDisable',
  'oom-score-adj': 'OomScoreAdj',
};
const DEVICE_LIMITS = {
  'blkio-weight-device': 'BlkioWeightDevice',
  'device-read-bps': 'BlkioDeviceReadBps',
  'device-write-bps': 'BlkioDeviceWriteBps',
  'device-read-iops': 'BlkioDeviceReadIOps',
  'device-write-iops': 'BlkioDeviceWriteIOps',
};
/** The other keys of Docker's HostConfig that the flags below stand for, or that follow from those. */
const OTHERWISE_READ =
  wordsOf(`Annotations Binds CgroupnsMode ConsoleSize DeviceRequests Devices Links LogConfig MaskedPaths
  MemorySwap MemorySwappiness Mounts NanoCpus PortBindings ReadonlyPaths RestartPolicy Runtime StorageOpt Sysctls Tmpfs Ulimits
  VolumesFrom`);
const FROM_CONFIG = {
  user: 'User',
  workdir: 'WorkingDir',
  domainname: 'Domainname',
  'stop-signal': 'StopSignal',
  tty: 'Tty',
  interactive: 'OpenStdin',
};
const OURS = [REQUEST_ANNOTATION, AUDIT_ANNOTATION];
/** What engines fill in when nothing was asked for. */
const USUAL =
  /^(?:network=(?:default|bridge)|\w+=(?:private|shareable)|shm-size=(?:67108864|65536000)|workdir=\/|stop-signal=(?:15|SIGTERM))$/;

function flagsOf(name: string, value: unknown): Flag[] {
  if (Array.isArray(value)) return value.flatMap((one) => flagsOf(name, one));
  if (!value || USUAL.test(`${name}=${value}`)) return [];
  return [flag(name, value === true ? undefined : String(value))];
}

/** A mount that holds none of the user's data. */
function otherMount(mount: unknown): string | undefined {
  const [type, size, mode] = [
    textAt(mount, 'Type'),
    dig(mount, 'TmpfsOptions', 'SizeBytes'),
    dig(mount, 'TmpfsOptions', 'Mode'),
  ];
  const [source, subpath] = [textAt(mount, 'Source'), textAt(mount, 'ImageOptions', 'Subpath')];
  if (type === 'bind' || type === 'volume') return undefined;
  return mountText([
    ...[
      `type=${type}`,
      source && `source=${source}`,
      `target=${textAt(mount, 'Target')}`,
      dig(mount, 'ReadOnly') && 'readonly',
    ],
    ...[
      size && `tmpfs-size=${size}`,
      mode && `tmpfs-mode=${Number(mode).toString(8)}`,
      subpath && `image-subpath=${subpath}`,
    ],
  ]);
}

/** Docker keeps a CDI device, which --device names, as it does what --gpus asks for. */
function deviceRequestFlags(request: unknown): Flag[] {
  const [driver, ids = [], count] = [
    textAt(request, 'Driver'),
    listAt(request, 'DeviceIDs'),
    Number(dig(request, 'Count') ?? 0),
  ];
  if (driver === 'cdi') return flagsOf('device', ids);
  const capabilities = entriesAt(request, 'Capabilities')
    .flatMap(([, all]) => listAt(all) ?? [])
    .filter((name) => name !== 'gpu');
  const options = entriesAt(request, 'Options').map((pair) => pair.join('='));
  const fields = [
    ids.length ? `device=${ids}` : count < 0 ? 'all' : `count=${count}`,
    driver && `driver=${driver}`,
    capabilities.length && `capabilities=${capabilities}`,
    options.length && `options=${options}`,
  ];
  return [flag('gpus', mountText(fields))];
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
    ...each('Mounts', 'mount', (_, mount) => otherMount(mount)),
    ...each('Sysctls', 'sysctl', (key, value) => `${key}=${value}`),
    ...each('Ulimits', 'ulimit', (_, limit) => `${limitName(limit)}=${joined(limit, 'Soft', 'Hard')}`),
    ...each('Devices', 'device', (_, device) => joined(device, 'PathOnHost', 'PathInContainer', 'CgroupPermissions')),
    ...entriesAt(settings, 'DeviceRequests').flatMap(([, request]) => deviceRequestFlags(request)),
    ...each('PortBindings', 'publish', (port, bindings) =>
      entriesAt(bindings).map(([, bound]) =>
        [textAt(bound, 'HostIp')?.replace(/.*:.*/, '[$&]'), textAt(bound, 'HostPort'), port.replace('/tcp', '')]
          .join(':')
          .replace(/^:+/, ''),
      ),
    ),
    ...flagsOf('cpus', Number(settings.NanoCpus ?? 0) / 1e9),
    ...flagsOf('restart', joined(settings.RestartPolicy, 'Name', 'MaximumRetryCount').replace(/^(?:no:)?0$|:0$/, '')),
  ];
}

const HEALTH_TIMES = {
  interval: 'Interval',
  timeout: 'Timeout',
  'start-period': 'StartPeriod',
  'start-interval': 'StartInterval',
};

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

/** An engine adds these to a container by itself. */
const ENGINES_LABEL = /^(?:com\.docker\.compose|desktop\.docker\.io)[./]/;

async function dockersFlags(client: Client, inspected: JsonObject, ofImage: JsonObject): Promise<Flag[]> {
  const [config, settings] = [tableAt(inspected, 'Config'), tableAt(inspected, 'HostConfig')];
  const pairs = (...path: string[]) => entriesAt(inspected, ...path).map((pair) => pair.join('='));
  const network = tableAt(inspected, 'NetworkSettings', 'Networks', String(settings.NetworkMode));
  const info = await client.info();
  const unless = (value: unknown, usual: unknown) =>
    value === usual || value === null || value === undefined ? undefined : String(value);
  const labels = entriesAt(config, 'Labels').filter(
    ([key, value]) => !ENGINES_LABEL.test(key) && dig(ofImage, 'Labels', key) !== value,
  );
  return [
    ...Object.entries(FROM_DOCKERS).flatMap(([name, key]) => flagsOf(name, settings[key])),
    ...Object.entries(DEVICE_LIMITS).flatMap(([name, key]) =>
      flagsOf(
        name,
        entriesAt(settings, key).map(
          ([, limit]) => `${dig(limit, 'Path')}:${dig(limit, 'Rate') ?? dig(limit, 'Weight')}`,
        ),
      ),
    ),
    ...flagsOf('memory-swap', unless(settings.MemorySwap || null, 2 * Number(settings.Memory))),
    ...flagsOf('memory-swappiness', unless(settings.MemorySwappiness, -1)),
    ...flagsOf('stop-timeout', unless(config.StopTimeout, undefined)),
    ...[unless(settings.CgroupnsMode || null, info.CgroupVersion === '2' ? 'private' : 'host') ?? []]
      .flat()
      .map((mode) => flag('cgroupns', mode)),
    ...flagsOf('log-driver', unless(dig(settings, 'LogConfig', 'Type'), info.LoggingDriver)),
    ...flagsOf('log-opt', pairs('HostConfig', 'LogConfig', 'Config')),
    ...flagsOf('storage-opt', pairs('HostConfig', 'StorageOpt')),
    ...flagsOf(
      'label',
      labels.map((pair) => pair.join('=')),
    ),
    ...flagsOf(
      'link',
      listAt(settings, 'Links')?.map((link) => link.replace(/^\/?([^:]*):\/.*\//, '$1:')),
    ),
    ...flagsOf('mac-address', config.MacAddress),
    ...flagsOf('ip', dig(network, 'IPAMConfig', 'IPv4Address')),
    ...flagsOf('ip6', dig(network, 'IPAMConfig', 'IPv6Address')),
    ...flagsOf('link-local-ip', dig(network, 'IPAMConfig', 'LinkLocalIPs')),
    ...flagsOf(
      'network-alias',
      listAt(network, 'Aliases')?.filter(
        (alias) => !String(inspected.Id).startsWith(alias) && alias !== nameIn(inspected),
      ),
    ),
  ];
}

/** What these flags did is in the container's own settings, which may have been updated since. Or they mattered only once. */
const IN_INSPECTION =
  wordsOf(`name replace pull quiet runtime detach attach env env-file env-host env-merge volume tmpfs publish
  expose sysctl ulimit cpus restart hostname entrypoint no-healthcheck health-cmd health-interval health-timeout
  health-start-period health-retries cidfile pidfile conmon-pidfile`).concat(
    Object.keys({ ...FROM_HOST_CONFIG, ...FROM_CONFIG }),
  );

/** Podman keeps many settings only in the command that made the container. Nothing for one that came by its API. */
async function flagsOfCreation(client: Client, inspected: JsonObject): Promise<Flag[] | undefined> {
  const given = listAt(inspected, 'Config', 'CreateCommand') ?? [];
  const at = given.findIndex((word) => word === 'run' || word === 'create');
  if (at < 0) return undefined;
  const { flags } = await readRunCommand([...client.words, 'run', ...given.slice(at + 1)]);
  const isInInspection = ({ name, value = '' }: Flag) =>
    name === 'mount'
      ? !mountFields(value).some(([key, type]) => key === 'type' && /^(?:image|devpts|ramfs)$/.test(type ?? ''))
      : name === 'annotation'
        ? OURS.some((key) => value.startsWith(`${key}=`))
        : IN_INSPECTION.includes(name) && name !== 'device-cgroup-rule';
  return flags.filter((one) => !isInInspection(one)).map(({ name, value }) => flag(name, value));
}

const isSet = (value: unknown) => (typeof value === 'object' ? entriesAt(value).length > 0 : Boolean(value));

/** Each to follow "trials and the answer". */
function differencesOf(inspected: JsonObject, isDocker: boolean, hasCommand: boolean, health: unknown): string[] {
  const read = [...Object.values({ ...FROM_HOST_CONFIG, ...FROM_DOCKERS, ...DEVICE_LIMITS }), ...OTHERWISE_READ];
  const unread = entriesAt(inspected, 'HostConfig').filter(
    ([key, value]) => isDocker && !read.includes(key) && isSet(value) && value !== 'default',
  );
  const networks = Object.keys(tableAt(inspected, 'NetworkSettings', 'Networks'));
  const mode = textAt(inspected, 'HostConfig', 'NetworkMode')?.replace(/^default$/, 'bridge');
  const others = networks.filter((name) => name !== mode && (networks.length > 1 || (!isDocker && name !== 'podman')));
  const differences = [
    unread.length > 0 && `lack its ${unread.map(([key]) => key).join(', ')}`,
    others.length > 0 && `are not on its network ${others.join(', ')}`,
    Object.keys(tableAt(inspected, 'Config', 'Labels')).some((key) => ENGINES_LABEL.test(key)) &&
      "lack Compose's labels. Name its Compose file for an override file",
    listAt(health, 'Test')?.[0] === 'CMD' && 'run its health check through /bin/sh',
    !isDocker && !hasCommand && 'lack its devices, secrets, labels and rarer limits, which Podman does not show',
  ];
  return differences.filter((text) => typeof text === 'string');
}

export async function commandLike(client: Client, inspected: JsonObject): Promise<RunCommand> {
  const [config, settings] = [tableAt(inspected, 'Config'), tableAt(inspected, 'HostConfig')];
  const ofImage = tableAt(await client.inspect('image', String(inspected.Image)), 'Config');
  const own = (key: string) => (sameJson(config[key] ?? '', ofImage[key] ?? '') ? undefined : config[key]);
  const variables = (listAt(config, 'Env') ?? []).filter(
    (entry) =>
      !listAt(ofImage, 'Env')?.includes(entry) &&
      !(client.kind === 'podman' && /^(?:container|HOME|HOSTNAME)=/.test(entry)),
  );
  const isDocker = client.kind === 'docker';
  const requests = Object.entries(annotationsIn(inspected)).filter(
    ([key, value]) => value && (isDocker || OURS.includes(key)),
  );
  const [entrypoint, ...lead] = [own('Entrypoint') ?? []].flat().map(String);
  const runtime = runtimeOf(inspected);
  const created = isDocker ? [] : await flagsOfCreation(client, inspected);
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
    ...listedFlags(settings).filter(({ name }) => !created?.some((one) => one.name === name)),
    ...impliedFlags(inspected),
    ...(isDocker ? await dockersFlags(client, inspected, ofImage) : (created ?? [])),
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
  return {
    client,
    flags,
    image: isCurrent ? tag : String(inspected.Image),
    args,
    differences: differencesOf(inspected, isDocker, created !== undefined, own('Healthcheck')),
  };
}
