// The data that a run command mounts.
import { resolve } from 'node:path';
import { splitName } from '../../core/entitlements/name.js';
import { dig, entriesAt, listAt, tableAt, textAt } from '../../core/oci/json-fields.js';
import { cleanPath } from '../../core/oci/paths.js';
import { quote, Refusal } from '../../core/oci/refusal.js';
import type { Client } from './client.js';
import { type Flag, flag, isOn, type RunCommand } from './run-command.js';

export interface Volume {
  kind: 'bind' | 'volume';
  /** A path on the engine's host, or a volume's name. Missing for a volume that the container gets to itself. */
  source?: string;
  target: string;
  isReadOnly: boolean;
  /** The one folder of the volume that is mounted. */
  subpath?: string;
  /** As `--volume` spells them, such as `nocopy`, `z` and `rshared`. */
  options?: string[];
  /** What a volume is made with, if the engine does not have it yet. */
  driver?: Driver;
}

export interface Driver {
  name?: string;
  options: Record<string, string>;
}

/** What `--use-api-socket` and Compose's `use_api_socket` mount. */
export const API_SOCKET: Volume = {
  kind: 'bind',
  source: '/var/run/docker.sock',
  target: '/var/run/docker.sock',
  isReadOnly: false,
};

export const PROPAGATION = /^r?(?:shared|slave|private|unbindable)$/;

function fromShortForm(text: string): Volume {
  const [source = '', target, words = ''] = text.split(':');
  if (target === undefined) return { kind: 'volume', target: source, isReadOnly: false };
  const all = words.split(',').filter(Boolean);
  const rest = { target, isReadOnly: all.includes('ro'), options: all.filter((word) => !/^r[ow]$/.test(word)) };
  return /^[./]/.test(source)
    ? { kind: 'bind', source: resolve(source), ...rest }
    : { kind: 'volume', source, ...rest };
}

/** The fields of `--mount`, which are one row of CSV. */
export function mountFields(text: string): [key: string, value?: string][] {
  const fields = (text.match(/"(?:[^"]|"")*"|[^,]+/g) ?? []).map((field) =>
    field.replace(/^"(.*)"$/s, '$1').replaceAll('""', '"'),
  );
  return fields.map(splitName).map(([key, value]) => [key.toLowerCase(), value]);
}

const isTrue = (value = 'true') => /^(?:true|t|1)$/i.test(value);

/** A field of `--mount` as `--volume` spells it. One that we do not know keeps its own spelling. */
function optionOf(key: string, value: string | undefined): string[] {
  if (
    /^(?:type|source|src|target|dst|dest|destination|readonly|ro|rw|(?:volume-)?subpath|volume-(?:driver|opt|label)|consistency)$/.test(
      key,
    )
  )
    return [];
  if (key === 'bind-propagation') return [value ?? ''];
  if (key === 'relabel') return [value === 'shared' ? 'z' : 'Z'];
  if (key === 'bind-recursive') return value === 'disabled' ? ['bind'] : [];
  const word = { 'volume-nocopy': 'nocopy', 'bind-nonrecursive': 'bind', u: 'U', chown: 'U', z: 'z' }[key];
  if (word) return isTrue(value) ? [word] : [];
  return [value === undefined ? key : `${key}=${value}`];
}

/** Nothing for a mount that holds none of the user's data, such as a tmpfs. */
function fromLongForm(text: string): Volume | undefined {
  const fields = mountFields(text);
  const field = (...keys: string[]) => fields.findLast(([key]) => keys.includes(key));
  const type = field('type')?.[1] ?? 'volume';
  if (['tmpfs', 'ramfs', 'devpts', 'image'].includes(type)) return undefined;
  if (type !== 'bind' && type !== 'volume') {
    throw new Refusal(
      `cannot make a stand-in for a mount of the type ${quote(type)}. Leave it out, or make it a bind mount`,
    );
  }
  const source = field('source', 'src')?.[1];
  const [access, value] = field('readonly', 'ro', 'rw') ?? ['rw'];
  const driverOptions = fields.filter(([key]) => key === 'volume-opt').map(([, option = '']) => splitName(option));
  const name = field('volume-driver')?.[1];
  return {
    kind: type,
    source: source && type === 'bind' ? resolve(source) : source,
    target: field('target', 'dst', 'dest', 'destination')?.[1] ?? '',
    isReadOnly: (access !== 'rw') === isTrue(value),
    subpath: field('volume-subpath', 'subpath')?.[1],
    options: fields.flatMap(([key, own]) => optionOf(key, own)),
    ...((name || driverOptions.length > 0) && { driver: { name, options: Object.fromEntries(driverOptions) } }),
  };
}

export function volumesInInspection(inspected: unknown): Volume[] {
  const asked = entriesAt(inspected, 'HostConfig', 'Mounts').map(([, mount]) => mount);
  return entriesAt(inspected, 'Mounts').flatMap(([, mount]): Volume[] => {
    const kind = textAt(mount, 'Type');
    if (kind !== 'bind' && kind !== 'volume') return [];
    const target = textAt(mount, 'Destination') ?? '';
    // Docker has the options of --mount only as they were asked for, and notes "z" for each volume by itself.
    const own = asked.find((one) => cleanPath(textAt(one, 'Target') ?? '') === cleanPath(target));
    const words = [
      ...(textAt(mount, 'Mode') ?? '').split(','),
      textAt(mount, 'Propagation') ?? '',
      ...(listAt(mount, 'Options') ?? []),
    ];
    const usual = kind === 'bind' ? /^(?:|r[ow]|rprivate|rbind)$/ : /^(?:|r[ow]|rprivate|rbind|z|nosuid|nodev)$/;
    const options = [
      ...words.filter((word) => !usual.test(word)),
      ...(dig(own, 'VolumeOptions', 'NoCopy') ? ['nocopy'] : []),
      ...(dig(own, 'BindOptions', 'NonRecursive') ? ['bind'] : []),
    ];
    return [
      {
        kind,
        source: textAt(mount, kind === 'bind' ? 'Source' : 'Name'),
        target,
        isReadOnly: dig(mount, 'RW') === false,
        subpath: textAt(own, 'VolumeOptions', 'Subpath') || textAt(mount, 'SubPath') || undefined,
        options: [...new Set(options)],
      },
    ];
  });
}

/** The volumes that a flag gives, or nothing for a flag that is about something else. */
export async function volumesOfFlag(given: Flag, client: Client): Promise<Volume[] | undefined> {
  const { name, value = '' } = given;
  if (name === 'volume') return [fromShortForm(value)];
  if (name === 'use-api-socket') return isOn([given], name) ? [API_SOCKET] : [];
  const mount = name === 'mount' ? fromLongForm(value) : undefined;
  if (name !== 'volumes-from') return mount && [mount];
  const [container = '', options = ''] = value.split(':');
  const inspected = await client.inspect('container', container);
  if (!inspected)
    throw new Refusal(`there is no container ${quote(container)} to take volumes from. Correct the command`);
  return volumesInInspection(inspected).map((one) => ({
    ...one,
    isReadOnly: one.isReadOnly || /\bro\b/.test(options),
  }));
}

export async function volumesOf({ flags, client }: RunCommand): Promise<Volume[]> {
  const all = (await Promise.all(flags.map((one) => volumesOfFlag(one, client)))).flatMap((volumes) => volumes ?? []);
  // A container's own mount takes the place of one from --volumes-from.
  return all.filter(
    (one, index) => all.findLastIndex(({ target }) => cleanPath(target) === cleanPath(one.target)) === index,
  );
}

export interface Stored {
  driver?: Driver;
  /** Where its files are on the engine's host. Missing for a volume that the engine does not have. */
  folder?: string;
  /** Podman gives a volume its owner and mode when it is first mounted, even read-only. */
  isUnused?: boolean;
}

/** A volume's driver. The engine's own settings count for one that it has, whatever the command says. */
export async function storageOf({ kind, source, driver }: Volume, client: Client): Promise<Stored> {
  const found = kind === 'volume' && source ? await client.inspect('volume', source) : undefined;
  if (!found) return { driver };
  const options = tableAt(found, 'Options') as Record<string, string>;
  return {
    driver: { name: textAt(found, 'Driver'), options },
    folder: textAt(found, 'Mountpoint') ?? '',
    isUnused: Boolean(found.NeedsChown || found.NeedsCopyUp),
  };
}

/** A volume that is only another name for a folder of the host's, as the bind mount that it amounts to. */
export function asBind(volume: Volume, { driver }: Stored): Volume {
  const { o = '', device } = driver?.options ?? {};
  if (!device || !/(?:^|,)r?bind(?:,|$)/.test(o) || (driver?.name || 'local') !== 'local') return volume;
  const { target, isReadOnly, subpath = '', options } = volume;
  return {
    kind: 'bind',
    source: cleanPath(`${device}/${subpath}`),
    target,
    isReadOnly: isReadOnly || o.split(',').includes('ro'),
    options: options?.filter((option) => option !== 'nocopy'),
  };
}

const csv = (field: string) => (/[",\n]/.test(field) ? `"${field.replaceAll('"', '""')}"` : field);

/** The reverse of `mountFields`. */
export const mountText = (fields: readonly unknown[]) =>
  fields.flatMap((field) => (field ? [csv(String(field))] : [])).join(',');

/** The reverse of `optionOf`. `isOld`: Docker before 25. */
function fieldOf(option: string, isOld: boolean): string {
  if (PROPAGATION.test(option)) return `bind-propagation=${option}`;
  if (option === 'bind') return isOld ? 'bind-nonrecursive' : 'bind-recursive=disabled';
  return option === 'nocopy' ? 'volume-nocopy' : option;
}

/** `--volume` where that can say it all, and else `--mount`. */
export async function volumeFlag(volume: Volume, client: Client): Promise<Flag> {
  const { kind, source, target, isReadOnly, subpath, options = [], driver } = volume;
  const isDocker = client.kind === 'docker';
  const isOnlyLong = subpath || driver || `${source}${target}`.includes(':') || (isDocker && options.includes('bind'));
  if (!isOnlyLong && (source || !isReadOnly)) {
    const words = source && [...(isReadOnly ? ['ro'] : []), ...options].join(',');
    return flag('volume', [source, target, words].filter(Boolean).join(':'));
  }
  const isOld = !isDocker || (options.includes('bind') && (await client.apiLevel()) < 44);
  const fields = [
    `type=${kind}`,
    source && `source=${source}`,
    `target=${target}`,
    isReadOnly && 'readonly',
    subpath && `${isDocker ? 'volume-' : ''}subpath=${subpath}`,
    // Podman's --mount has no field for nocopy, and Docker's none for relabelling.
    ...options
      .filter((option) => !(isDocker ? /^[zZ]$/ : /^nocopy$/).test(option))
      .map((option) => fieldOf(option, isOld)),
    driver?.name && `volume-driver=${driver.name}`,
    ...Object.entries(driver?.options ?? {}).map(([key, value]) => `volume-opt=${key}=${value}`),
  ];
  return flag('mount', mountText(fields));
}

export const volumeFlags = (volumes: readonly Volume[], client: Client) =>
  Promise.all(volumes.map((volume) => volumeFlag(volume, client)));
