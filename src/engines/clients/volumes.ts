// The data that a run command mounts.
import { resolve } from 'node:path';
import { splitName } from '../../entitlements/name.js';
import { quote, Refusal } from '../../oci/refusal.js';
import { dig, entriesAt, textAt } from '../values.js';
import type { Client } from './client.js';
import { type Flag, flag, type RunCommand } from './run-command.js';

export interface Volume {
  kind: 'bind' | 'volume';
  /** A path on the engine's host, or a volume's name. Missing for a volume that the container gets to itself. */
  source?: string;
  target: string;
  isReadOnly: boolean;
}

function fromShortForm(text: string): Volume {
  const [source = '', target, options = ''] = text.split(':');
  if (target === undefined) return { kind: 'volume', target: source, isReadOnly: false };
  const isReadOnly = options.split(',').includes('ro');
  return /^[./]/.test(source)
    ? { kind: 'bind', source: resolve(source), target, isReadOnly }
    : { kind: 'volume', source, target, isReadOnly };
}

/** Nothing for a mount that holds none of the user's data, such as a tmpfs. */
function fromLongForm(text: string): Volume | undefined {
  const fields = (text.match(/"(?:[^"]|"")*"|[^,]+/g) ?? []).map((field) =>
    field.replace(/^"(.*)"$/s, '$1').replaceAll('""', '"'),
  );
  const pairs = fields.map(splitName);
  const of = (...keys: string[]) => pairs.findLast(([key]) => keys.includes(key.toLowerCase()));
  const [type = 'volume', source, target = ''] = [
    of('type'),
    of('source', 'src'),
    of('target', 'dst', 'destination'),
  ].map((pair) => pair?.[1]);
  if (['tmpfs', 'ramfs', 'devpts', 'image'].includes(type)) return undefined;
  if (type !== 'bind' && type !== 'volume') {
    throw new Refusal(
      `cannot make a stand-in for a mount of the type ${quote(type)}. Leave it out, or make it a bind mount`,
    );
  }
  const readOnly = of('readonly', 'ro');
  const isReadOnly = readOnly !== undefined && /^(?:true|1)$/i.test(readOnly[1] ?? 'true');
  return { kind: type, source: source && type === 'bind' ? resolve(source) : source, target, isReadOnly };
}

export function volumesInInspection(inspected: unknown): Volume[] {
  return entriesAt(inspected, 'Mounts').flatMap(([, mount]): Volume[] => {
    const kind = textAt(mount, 'Type');
    if (kind !== 'bind' && kind !== 'volume') return [];
    const source = textAt(mount, kind === 'bind' ? 'Source' : 'Name');
    return [{ kind, source, target: textAt(mount, 'Destination') ?? '', isReadOnly: dig(mount, 'RW') === false }];
  });
}

/** The volumes that a flag gives, or nothing for a flag that is about something else. */
export async function volumesOfFlag({ name, value = '' }: Flag, client: Client): Promise<Volume[] | undefined> {
  if (name === 'volume') return [fromShortForm(value)];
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
  return (await Promise.all(flags.map((one) => volumesOfFlag(one, client)))).flatMap((volumes) => volumes ?? []);
}

/** It has no option that would relabel the source or change its owner. */
export function volumeFlag({ source, target, isReadOnly }: Volume, isFilled = false): Flag {
  return flag(
    'volume',
    [source, target, source && (isReadOnly ? 'ro' : isFilled && 'nocopy')].filter(Boolean).join(':'),
  );
}
