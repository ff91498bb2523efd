// Reads a container's settings. An inspection and a Compose service are first spelt as flags, so each option has one reader.
import { decimalNumber } from '../core/edits/resources/ceilings.js';
import { parseCpus, parseSize } from '../core/edits/resources/quantities.js';
import { splitName } from '../core/entitlements/name.js';
import { entriesAt, listAt, tableAt, textAt } from '../core/oci/json-fields.js';
import { parseJson } from '../core/oci/json-read.js';
import type { JsonObject } from '../core/oci/json-value.js';
import { cleanPath } from '../core/oci/paths.js';
import { quote, Refusal, within } from '../core/oci/refusal.js';
import type { SyscallArg } from '../core/oci/spec.js';
import { textIfPresent } from '../system/files.js';
import type { Client } from './clients/client.js';
import { commandLike } from './clients/command-like.js';
import { commandOfService, type Stack } from './clients/compose.js';
import { type Flag, isOn, isShared, type RunCommand, valuesOf } from './clients/run-command.js';
import { asBind, mountFields, storageOf, type Volume, volumesOf } from './clients/volumes.js';
import { requestIn } from './clients/wrapper-in.js';
import type { ContainerSettings, Options } from './settings.js';

export interface Described {
  settings: ContainerSettings;
  /** As the command names them, with the image's own. */
  volumes: Volume[];
  /** Missing where the engine does not have the image, and so cannot tell its user and ports. */
  imageConfig?: JsonObject;
}

/** Podman's default limit. */
const PODMAN_PIDS = '2048';

/** A name is some user other than root, which is all that matters here. */
function uidOf(user = ''): number {
  const [name = ''] = user.split(':');
  return /^\d+$/.test(name) ? Number(name) : name === '' || name === 'root' ? 0 : 65_534;
}

function portsIn(flags: readonly Flag[], ...names: string[]): string[] {
  return valuesOf(flags, ...names).map((text) => {
    const [, first, protocol = 'tcp'] = /(\d+)(?:-\d+)?(?:\/(\w+))?$/.exec(text) ?? [];
    return `${first}/${protocol}`;
  });
}

export function optionsOf({ flags }: RunCommand): Options {
  const last = (name: string) => valuesOf(flags, name).at(-1);
  const networks = valuesOf(flags, 'network');
  const nofile = valuesOf(flags, 'ulimit').findLast((text) => text.startsWith('nofile='));
  const [soft, hard = soft] = nofile?.slice('nofile='.length).split(':') ?? [];
  return {
    ...{ name: last('name'), user: last('user'), runtime: last('runtime') },
    requests: flags.flatMap((one) => requestIn(one) ?? []),
    ports: portsIn(flags, 'expose', 'publish'),
    published: portsIn(flags, 'publish'),
    sharesNetwork:
      networks.some((mode) => isShared(mode) || mode.startsWith('service:')) ||
      Boolean(last('pod') ?? last('pod-id-file')),
    hasNoNetwork: networks.at(-1) === 'none',
    cpus: parseCpus(last('cpus') ?? ''),
    openFiles: { soft: decimalNumber(soft), hard: decimalNumber(hard) },
  };
}

/** A profile in an engine's own format, as far as it says what is blocked for a container with the usual capabilities. */
function seccompOf(option: string | undefined): ContainerSettings['seccomp'] {
  if (option === undefined || option === 'builtin') return true;
  if (option === 'unconfined') return false;
  const text = option.trimStart().startsWith('{') ? option : textIfPresent(option);
  if (text === undefined) throw new Refusal(`there is no seccomp profile ${quote(option)}. Correct its path`);
  const profile = within(`the seccomp profile ${option.slice(0, 200)}`, () => parseJson(text));
  const syscalls = entriesAt(profile, 'syscalls')
    .filter(([, rule]) => !listAt(rule, 'includes', 'caps')?.length && !listAt(rule, 'includes', 'arches')?.length)
    .map(([, rule]) => ({
      names: listAt(rule, 'names') ?? [textAt(rule, 'name') ?? ''],
      action: textAt(rule, 'action') ?? '',
      args: entriesAt(rule, 'args').map(([, arg]) => arg as SyscallArg),
    }));
  return { defaultAction: textAt(profile, 'defaultAction') ?? '', syscalls };
}

const NAMESPACES = { network: 'NetworkMode', pid: 'PidMode', ipc: 'IpcMode', uts: 'UTSMode' };

/** Which namespaces are the host's and which another container's. That container's may be the host's in turn. */
async function namespacesOf({ flags, client }: RunCommand): Promise<Pick<ContainerSettings, 'shared' | 'joined'>> {
  const [shared, joined]: [string[], string[]] = [[], []];
  for (const [type, key] of Object.entries(NAMESPACES)) {
    const mode = valuesOf(flags, type).at(-1) ?? '';
    const other = /^container:(.*)/.exec(mode)?.[1];
    const theirs = other && textAt(await client.inspect('container', other), 'HostConfig', key);
    if (mode === 'host' || theirs === 'host' || /^ns:\/proc\/1\/ns\//.test(mode)) shared.push(type);
    else if (/^(?:container|service|ns):/.test(mode)) joined.push(type);
  }
  return { shared, joined };
}

/** The paths at which the flags mount something that holds none of the user's data. */
function scratchIn(flags: readonly Flag[]): string[] {
  const mounted = valuesOf(flags, 'mount').map((text) => Object.fromEntries(mountFields(text)));
  return [
    ...valuesOf(flags, 'tmpfs').map((text) => text.split(':')[0] ?? ''),
    ...mounted
      .filter(({ type }) => /^(?:tmp|ram)fs$/.test(type ?? ''))
      .map((one) => one.target ?? one.dst ?? one.destination ?? ''),
  ];
}

/** Podman can mount an image for writing, and the wrapper then counts it as a volume. */
const writableImagesIn = (flags: readonly Flag[]) =>
  valuesOf(flags, 'mount')
    .map((text) => Object.fromEntries(mountFields(text)))
    .filter((one) => one.type === 'image' && (one.rw ?? one.readwrite) === 'true')
    .map(
      (one): Volume => ({
        kind: 'volume',
        source: 'image',
        target: one.target ?? one.dst ?? one.destination ?? '',
        isReadOnly: false,
      }),
    );

/** What the command mounts, and a volume for each VOLUME of the image that it leaves uncovered. */
async function allVolumes(command: RunCommand, config: JsonObject): Promise<Volume[]> {
  const given = await volumesOf(command);
  const covered = [...given.map(({ target }) => target), ...scratchIn(command.flags)].map(cleanPath);
  const isUsed = /^(?:bind|anonymous)$/.test(valuesOf(command.flags, 'image-volume').at(-1) ?? 'bind');
  const own = Object.keys(tableAt(config, 'Volumes')).filter((path) => isUsed && !covered.includes(cleanPath(path)));
  return [...given, ...own.map((target): Volume => ({ kind: 'volume', target, isReadOnly: false }))];
}

export async function describeCommand(command: RunCommand): Promise<Described> {
  const { flags, client, image } = command;
  const inspected = await client.inspect('image', image);
  const config = tableAt(inspected, 'Config');
  const last = (name: string) => valuesOf(flags, name).at(-1);
  const list = (name: string) => valuesOf(flags, name).flatMap((value) => value.split(','));
  const options = valuesOf(flags, 'security-opt').map((text) => /^([^:=]*)[:=]?(.*)/s.exec(text) ?? []);
  const option = (name: string) => options.findLast(([, key]) => key === name)?.[2];
  const volumes = await allVolumes(command, config);
  const fromFiles = valuesOf(flags, 'env-file').flatMap((file) => (textIfPresent(file) ?? '').split(/\r?\n/));
  const pairs = valuesOf(flags, 'annotation').map(splitName);
  const { user = textAt(config, 'User'), ports = [], ...own } = optionsOf(command);
  const settings: ContainerSettings = {
    ...own,
    ports: [...new Set([...Object.keys(tableAt(config, 'ExposedPorts')), ...ports])],
    user,
    uid: uidOf(user),
    isPrivileged: isOn(flags, 'privileged'),
    added: list('cap-add'),
    dropped: list('cap-drop'),
    noNewPrivileges: /^(?:|true|1)$/.test(option('no-new-privileges') ?? 'false'),
    seccomp: seccompOf(option('seccomp')),
    isUnconfined: option('apparmor') === 'unconfined',
    isUnmasked: option('systempaths') === 'unconfined' || option('unmask')?.toUpperCase() === 'ALL',
    isRemapped: /^(?:auto|nomap)/.test(last('userns') ?? '') || valuesOf(flags, 'uidmap', 'subuidname').length > 0,
    isReadOnly: isOn(flags, 'read-only'),
    ...(await namespacesOf(command)),
    volumes: [
      ...(await Promise.all(volumes.map(async (volume) => asBind(volume, await storageOf(volume, client))))),
      ...writableImagesIn(flags),
    ],
    scratch: scratchIn(flags),
    workdir: last('workdir') ?? textAt(config, 'WorkingDir'),
    deviceRules: valuesOf(flags, 'device-cgroup-rule'),
    devices: [...valuesOf(flags, 'device'), ...(last('gpus') ? ['/dev/nvidiactl'] : [])],
    memory: parseSize(last('memory') ?? ''),
    pids: decimalNumber(last('pids-limit') ?? (client.kind === 'podman' ? PODMAN_PIDS : undefined)),
    variables: [...(listAt(config, 'Env') ?? []), ...fromFiles, ...valuesOf(flags, 'env')],
    annotations: Object.fromEntries(pairs.map(([key, value = '']) => [key, value])),
  };
  return { settings, volumes, imageConfig: inspected && config };
}

export const describeInspected = async (client: Client, inspected: JsonObject) =>
  describeCommand(await commandLike(client, inspected));

export const describeService = async (stack: Stack, service: string) =>
  describeCommand(await commandOfService(stack, service));
