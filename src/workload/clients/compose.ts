// A Compose file, as Compose itself reads it.
import { dirname, resolve } from 'node:path';
import { dig, entriesAt, listAt, tableAt, textAt } from '../../core/oci/json-fields.js';
import type { JsonObject } from '../../core/oci/json-value.js';
import { quote, Refusal } from '../../core/oci/refusal.js';
import { statusAt } from '../../system/lookup.js';
import { Client } from './client.js';
import { flag, type RunCommand } from './run-command.js';
import { API_SOCKET, type Volume, volumeFlags } from './volumes.js';

export interface Stack {
  client: Client;
  /** The words that name its files to the client. */
  files: string[];
  name: string;
  /** Where its relative paths start. */
  folder: string;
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
  return resolved({ client, files, folder: dirname(resolve(path)) });
}

async function resolved({ client, files, folder }: Pick<Stack, 'client' | 'files' | 'folder'>): Promise<Stack> {
  const document = JSON.parse(await client.must([...files, 'config', '--format', 'json']));
  return { client, files, folder, name: document.name, services: document.services ?? {}, document };
}

/** The stack as Compose reads it with one more file. */
export const overridden = (stack: Stack, file: string) =>
  resolved({ ...stack, files: [...stack.files, '--file', file] });

const unescaped = (text: unknown) => String(text).replaceAll('$$', '$');

/** Text as a Compose file must hold it, where "$" starts a variable. */
export const escaped = (text: string) => text.replaceAll('$', '$$$$');

export const imageOfService = ({ name, services }: Stack, service: string) =>
  textAt(services, service, 'image') ?? `${name}-${service}`;

/** A service with a provider is a resource outside the engine, and no container. */
export const isContainer = ({ services }: Stack, service: string) => !dig(services, service, 'provider');

function volumeOfMount(stack: Stack, mount: unknown): Volume[] {
  const [kind, source] = [textAt(mount, 'type'), textAt(mount, 'source')];
  if (kind === 'tmpfs' || kind === 'image') return [];
  if (kind !== 'bind' && kind !== 'volume')
    throw new Refusal(`cannot make a stand-in for a mount of the type ${quote(String(kind))}. Leave it out`);
  const declared = kind === 'volume' ? tableAt(stack.document, 'volumes', source ?? '') : {};
  const named = textAt(declared, 'name') ?? source;
  const subpath = textAt(mount, 'volume', 'subpath');
  const options = [
    dig(mount, 'volume', 'nocopy') === true && 'nocopy',
    textAt(mount, 'bind', 'propagation'),
    textAt(mount, 'bind', 'selinux'),
    textAt(mount, 'bind', 'recursive') === 'disabled' && 'bind',
  ];
  const driver = {
    name: textAt(declared, 'driver'),
    options: Object.fromEntries(entriesAt(declared, 'driver_opts').map(([key, value]) => [key, unescaped(value)])),
  };
  return [
    {
      kind,
      source: named && unescaped(named),
      target: unescaped(dig(mount, 'target')),
      isReadOnly: dig(mount, 'read_only') === true,
      subpath: subpath && unescaped(subpath),
      options: options.filter((option) => typeof option === 'string'),
      ...(Boolean(declared.driver || declared.driver_opts) && { driver }),
    },
  ];
}

export function volumesOfService(stack: Stack, service: string): Volume[] {
  const own = entriesAt(stack.services, service, 'volumes').flatMap(([, mount]) => volumeOfMount(stack, mount));
  if (dig(stack.services, service, 'use_api_socket') === true) own.push(API_SOCKET);
  const lent = (listAt(stack.services, service, 'volumes_from') ?? []).flatMap((entry) => {
    const [lender = '', access] = entry.split(':');
    if (lender === 'container') {
      throw new Refusal(
        `the service ${service} takes volumes from a container outside the stack. Name those volumes instead`,
      );
    }
    return volumesOfService(stack, lender).map((one) => ({ ...one, isReadOnly: one.isReadOnly || access === 'ro' }));
  });
  return [...own, ...lent.filter(({ target }) => !own.some((one) => one.target === target))];
}

/** As `--device` takes them. A CDI device has a name in place of a path, and nothing may follow that. */
export function devicesOfService({ services }: Stack, service: string): string[] {
  return entriesAt(services, service, 'devices').map(([, device]) => {
    const parts =
      typeof device === 'string' ? [device] : ['source', 'target', 'permissions'].map((key) => textAt(device, key));
    return (parts[0]?.startsWith('/') ? parts : parts.slice(0, 1)).filter(Boolean).join(':');
  });
}

/** Its secrets and configs. Compose mounts one that has a `source`, and copies any other in. */
export function filesOfService({ services, document }: Stack, service: string): { source?: string; target: string }[] {
  return ['secrets', 'configs'].flatMap((key) =>
    entriesAt(services, service, key).map(([, used]) => {
      const name = textAt(used, 'source') ?? '';
      const file = textAt(document, key, name, 'file');
      return {
        source: file && unescaped(file),
        target: resolve(key === 'secrets' ? '/run/secrets' : '/', unescaped(textAt(used, 'target') ?? name)),
      };
    }),
  );
}

/** By flag, the key that says the same. */
const KEYS = {
  user: 'user',
  privileged: 'privileged',
  'read-only': 'read_only',
  'cap-add': 'cap_add',
  'cap-drop': 'cap_drop',
  'device-cgroup-rule': 'device_cgroup_rules',
  userns: 'userns_mode',
  workdir: 'working_dir',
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
export async function commandOfService(stack: Stack, service: string): Promise<RunCommand> {
  const settings = tableAt(stack.services, service);
  const flagsOf = (name: string, value: unknown) => [value ?? []].flat().map((one) => flag(name, unescaped(one)));
  const pairs = (key: string) => entriesAt(settings, key).map(([name, value]) => `${name}=${value}`);
  const limits = tableAt(settings, 'deploy', 'resources', 'limits');
  const nofile = dig(settings, 'ulimits', 'nofile');
  const reserved = entriesAt(settings, 'deploy', 'resources', 'reservations', 'devices');
  const files = filesOfService(stack, service).flatMap(({ source, target }): Volume[] =>
    source ? [{ kind: 'bind', source, target, isReadOnly: true }] : [],
  );
  const securityOptions = (listAt(settings, 'security_opt') ?? []).map((option) =>
    option.replace(/^seccomp[:=](?!unconfined$|builtin$)(.*)/s, (_, file) => `seccomp=${resolve(stack.folder, file)}`),
  );
  const flags = [
    ...Object.entries(KEYS).flatMap(([name, key]) => flagsOf(name, settings[key])),
    ...flagsOf('memory', limits.memory),
    ...flagsOf('pids-limit', limits.pids),
    ...flagsOf('cpus', settings.cpus ?? limits.cpus),
    ...flagsOf('ulimit', nofile && `nofile=${['soft', 'hard'].map((kind) => dig(nofile, kind) ?? nofile).join(':')}`),
    ...flagsOf('env', pairs('environment')),
    ...flagsOf('annotation', pairs('annotations')),
    ...flagsOf('label', pairs('labels')),
    ...flagsOf('device', devicesOfService(stack, service)),
    ...flagsOf('gpus', reserved.length || settings.gpus ? 'all' : undefined),
    ...flagsOf(
      'publish',
      entriesAt(settings, 'ports').map(([, port]) => `${dig(port, 'target')}/${dig(port, 'protocol') ?? 'tcp'}`),
    ),
    ...flagsOf('security-opt', securityOptions),
    ...(await volumeFlags([...volumesOfService(stack, service), ...files], stack.client)),
  ];
  return { client: stack.client, flags, image: imageOfService(stack, service), args: [] };
}

/** The services that `service` needs, however indirectly, each after those that it needs itself. */
export function dependenciesOf({ services }: Stack, service: string): string[] {
  const [visited, ordered] = [new Set([service]), [] as string[]];
  const visit = (name: string) => {
    for (const [needed] of entriesAt(services, name, 'depends_on')) {
      if (!services[needed] || visited.has(needed)) continue;
      visited.add(needed);
      visit(needed);
      ordered.push(needed);
    }
  };
  visit(service);
  return ordered;
}
