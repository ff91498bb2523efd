// A Compose file, as Compose itself reads it.
import type { JsonObject } from '../../oci/json-value.js';
import { Refusal } from '../../oci/refusal.js';
import { statusAt } from '../../system/lookup.js';
import { dig, entriesAt, listAt, tableAt, textAt } from '../values.js';
import { Client } from './client.js';
import { flag, type RunCommand } from './run-command.js';
import { type Volume, volumeFlag } from './volumes.js';

export interface Stack {
  client: Client;
  /** The words that name its files to the client. */
  files: string[];
  name: string;
  services: Record<string, JsonObject>;
  /** All of it, with variables filled in, paths made absolute and "$" written as "$$". */
  document: JsonObject;
}

export async function readStack(path: string): Promise<Stack> {
  const client = new Client(['docker']);
  // Compose adds the override file only where it finds the main one by itself.
  const override = /(?:^|\/)(?:docker-)?compose\.ya?ml$/.test(path) ? path.replace(/\.ya?ml$/, '.override') : undefined;
  // An empty one may be where the shell is about to put our answer.
  const extra = override && ['yaml', 'yml'].map((end) => `${override}.${end}`).find((file) => statusAt(file)?.size);
  const files = ['compose', '--file', path, ...(extra ? ['--file', extra] : []), '--profile', '*'];
  const document = JSON.parse(await client.must([...files, 'config', '--format', 'json']));
  return { client, files, name: document.name, services: document.services ?? {}, document };
}

const plain = (text: unknown) => String(text).replaceAll('$$', '$');

/** Text as a Compose file must hold it, where "$" starts a variable. */
export const escaped = (text: string) => text.replaceAll('$', '$$$$');

export const imageOfService = ({ name, services }: Stack, service: string) =>
  textAt(services, service, 'image') ?? `${name}-${service}`;

export function volumesOfService(stack: Stack, service: string): Volume[] {
  const own = entriesAt(stack.services, service, 'volumes').flatMap(([, mount]): Volume[] => {
    const [kind, source] = [textAt(mount, 'type'), textAt(mount, 'source')];
    if (kind !== 'bind' && kind !== 'volume') return [];
    const named = (kind === 'volume' && textAt(stack.document, 'volumes', source ?? '', 'name')) || source;
    return [
      {
        kind,
        source: named && plain(named),
        target: plain(dig(mount, 'target')),
        isReadOnly: dig(mount, 'read_only') === true,
      },
    ];
  });
  const lenders = listAt(stack.services, service, 'volumes_from')?.map((entry) => entry.split(':')[0] ?? '') ?? [];
  if (lenders.includes('container')) {
    throw new Refusal(
      `the service ${service} takes volumes from a container outside the stack. Name those volumes instead`,
    );
  }
  return [...own, ...lenders.flatMap((lender) => volumesOfService(stack, lender))];
}

/** By flag, the key that says the same. */
const KEYS = {
  user: 'user',
  privileged: 'privileged',
  'read-only': 'read_only',
  'cap-add': 'cap_add',
  'cap-drop': 'cap_drop',
  'security-opt': 'security_opt',
  network: 'network_mode',
  pid: 'pid',
  ipc: 'ipc',
  uts: 'uts',
  runtime: 'runtime',
  memory: 'mem_limit',
  'pids-limit': 'pids_limit',
  expose: 'expose',
  tmpfs: 'tmpfs',
};

/** As much of a service as bears on its security, written as a run command. */
export function commandOfService(stack: Stack, service: string): RunCommand {
  const settings = tableAt(stack.services, service);
  const flagsOf = (name: string, value: unknown) => [value ?? []].flat().map((one) => flag(name, plain(one)));
  const pairs = (key: string) => entriesAt(settings, key).map(([name, value]) => `${name}=${value}`);
  const limits = tableAt(settings, 'deploy', 'resources', 'limits');
  const reserved = entriesAt(settings, 'deploy', 'resources', 'reservations', 'devices');
  const files = ['secrets', 'configs'].flatMap((key) =>
    entriesAt(settings, key).flatMap(
      ([, used]) => textAt(stack.document, key, textAt(used, 'source') ?? '', 'file') ?? [],
    ),
  );
  const flags = [
    ...Object.entries(KEYS).flatMap(([name, key]) => flagsOf(name, settings[key])),
    ...flagsOf('memory', limits.memory),
    ...flagsOf('pids-limit', limits.pids),
    ...flagsOf('env', pairs('environment')),
    ...flagsOf('annotation', pairs('annotations')),
    ...flagsOf(
      'device',
      entriesAt(settings, 'devices').map(([, device]) => textAt(device, 'source') ?? device),
    ),
    ...flagsOf('gpus', reserved.length || settings.gpus ? 'all' : undefined),
    ...flagsOf(
      'expose',
      entriesAt(settings, 'ports').map(([, port]) => `${dig(port, 'target')}/${dig(port, 'protocol') ?? 'tcp'}`),
    ),
    ...volumesOfService(stack, service).map((volume) => volumeFlag(volume)),
    ...files.map((source, index) =>
      volumeFlag({ kind: 'bind', source, target: `/run/secrets/${index}`, isReadOnly: true }),
    ),
  ];
  return { client: stack.client, flags, image: imageOfService(stack, service), args: [] };
}

/** The services that `service` needs, however indirectly. */
export function dependenciesOf({ services }: Stack, service: string): string[] {
  const found = new Set([service]);
  for (const name of found)
    for (const [needed] of entriesAt(services, name, 'depends_on')) if (services[needed]) found.add(needed);
  return [...found].slice(1);
}
