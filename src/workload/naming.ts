// The one way to name a workload, for check, explain, suggest and why.
import { basename, join } from 'node:path';
import { dig } from '../core/oci/json-fields.js';
import type { JsonObject } from '../core/oci/json-value.js';
import { caught, Misuse, quote, Refusal } from '../core/oci/refusal.js';
import { configPath } from '../runtime/wrapper/bundle/side-files.js';
import { readAll, readRegular } from '../system/files.js';
import { readInputFile } from '../system/input-file.js';
import { exists, statusAt } from '../system/lookup.js';
import { machine } from '../system/machine.js';
import { type Client, clientsAtHand, holderOfName } from './clients/client.js';
import { isContainer, readStack, type Stack } from './clients/compose.js';
import { type RunCommand, readRunCommand } from './clients/run-command.js';
import { type Input, inputFromText, readInput } from './input.js';
import { type InManifest, type Problem, readManifest } from './manifest.js';
import { refuseOtherFile } from './other-files.js';
import { readUnit } from './quadlet/unit.js';
import { findLive, type Live } from './running.js';
import { readYaml } from './yaml.js';

export interface Naming {
  /** A bundle, a Compose file, a manifest or a Quadlet unit; or a whole run command. */
  words: readonly string[];
  image?: string;
  container?: string;
  service?: string;
  root?: string;
}

export interface OfContainer {
  kind: 'container';
  name: string;
  /** Where it runs on this machine, and we may read its state. */
  live?: Live;
  /** Where Docker or Podman has it. */
  known?: { client: Client; inspected: JsonObject };
}

export type Workload =
  | { kind: 'bundle'; input: Input }
  | { kind: 'command'; command: RunCommand }
  | { kind: 'stack'; file: string; stack: Stack; services: string[] }
  | { kind: 'manifest'; inputs: Input[]; places: InManifest[]; problems: Problem[] }
  | OfContainer;

async function ofContainer(name: string, root?: string): Promise<OfContainer> {
  const known = root ? undefined : await holderOfName('container', name);
  const live = await findLive(known ? String(known.inspected.Id) : name, root);
  if (live || known) return { kind: 'container', name, live, known };
  throw new Refusal(`found no container ${quote(name)}. Check the name, run as its owner, or give its id and --root`);
}

/** The client whose engine has the image, or else the first that answers. */
export async function clientFor(image: string): Promise<Client> {
  const having = await holderOfName('image', image);
  const clients = having ? [having.client] : await clientsAtHand();
  for (const client of clients) {
    if (having || (await client.call(['info'])).exitCode === 0) return client;
  }
  throw new Refusal('neither docker nor podman answers here. Start one of them, or set DOCKER_HOST');
}

async function ofStack(file: string, service?: string): Promise<Workload> {
  const stack = await readStack(file);
  const all = Object.keys(stack.services).filter((name) => isContainer(stack, name));
  if (service && !all.includes(service))
    throw new Misuse(`${file} has no service ${quote(service)} that runs a container. Name one of ${all.join(', ')}`);
  return { kind: 'stack', file, stack, services: service ? [service] : all };
}

const COMPOSE_NAMES = ['compose.yaml', 'compose.yml', 'docker-compose.yaml', 'docker-compose.yml'];

async function ofPath(path: string, service?: string): Promise<Workload> {
  const kind = statusAt(path)?.kind;
  const inFolder = !exists(configPath(path)) && COMPOSE_NAMES.map((name) => join(path, name)).find(exists);
  if (inFolder) return ofStack(inFolder, service);
  if (path !== '-' && (kind ?? 'folder') === 'folder') return { kind: 'bundle', input: readInput(path) };
  if (path.endsWith('.container')) return { kind: 'command', command: await readUnit(path) };

  const bytes =
    path === '-' ? readAll(0, 'stdin') : kind === 'file' ? readRegular(path).bytes : Buffer.from(readInputFile(path));
  const text = machine.decode(bytes);
  const isSpec =
    !/\.ya?ml$/.test(path) &&
    /^\s*(?:\{|$)/.test(text) &&
    (/"ociVersion"/i.test(text) || !/"(?:apiVersion|services)"/.test(text));
  if (isSpec || basename(path) === 'config.json')
    return { kind: 'bundle', input: kind === 'file' ? readInput(path) : inputFromText(text) };
  const source = path === '-' ? 'stdin' : path;
  const orOther = <T>(read: () => T) => {
    const { value, refusal } = caught(read);
    if (refusal === undefined) return value as T;
    refuseOtherFile(path, text);
    throw new Refusal(refusal);
  };
  const documents = orOther(() => readYaml(bytes, source));
  const isStack = documents.some(
    ({ content }) => !dig(content, 'kind') && (dig(content, 'services') || dig(content, 'include')),
  );
  if (isStack && kind !== 'file') throw new Misuse("a Compose file's paths start at its folder. Name the file itself");
  return isStack ? ofStack(path, service) : { kind: 'manifest', ...orOther(() => readManifest(documents, source)) };
}

export async function workloadNamed({ words, image, container, service, root }: Naming): Promise<Workload> {
  const [first] = words;
  if ([first, image, container].filter((given) => given !== undefined).length !== 1) {
    throw new Misuse(
      'name one workload: "-- docker run …", --image, --container, a Compose file, a manifest or a bundle',
    );
  }
  const found = container
    ? await ofContainer(container, root)
    : image
      ? ({
          kind: 'command',
          command: { client: await clientFor(image), flags: [], image, args: [] },
        } satisfies Workload)
      : words.length > 1
        ? ({ kind: 'command', command: await readRunCommand(words) } as const)
        : await ofPath(first ?? '', service);
  if (service && found.kind !== 'stack') throw new Misuse('--service is for a Compose file');
  return found;
}
