// Trials of one service of a Compose file, in a throw-away project that also runs what it depends on.

import { writeFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { stringify } from 'yaml';
import type { Stack } from '../../engines/clients/compose.js';
import { commandOfService, dependenciesOf, imageOfService, volumesOfService } from '../../engines/clients/compose.js';
import type { WrapperInEngine } from '../../engines/clients/wrapper-in.js';
import { requestIn } from '../../engines/clients/wrapper-in.js';
import { dig, entriesAt, listAt, merged, tableAt, textAt } from '../../engines/values.js';
import { REQUEST_ANNOTATION, REQUEST_VARIABLE } from '../../entitlements/request.js';
import type { JsonObject } from '../../oci/json-value.js';
import { Refusal } from '../../oci/refusal.js';
import { describeCommand } from '../workload/from-command.js';
import { InEngine } from './in-engine.js';
import { requireWrapper, runnableFacts } from './of-command.js';
import type { Instance, Runnable } from './runnable.js';
import { lastWords, listeningIn } from './signs.js';
import { Copies, GUARD_NOTE, guardsFor, StandIns, throwawayName } from './stand-ins.js';

/** Each would take a name, a port or traffic from the live stack, or would act beyond the trial. */
const LEFT_OUT =
  'container_name ports restart labels label_file logging profiles build develop volumes_from external_links scale mac_address pull_policy'.split(
    ' ',
  );
const PATIENCE_MS = 120_000;

const escaped = (text: string) => text.replaceAll('$', '$$$$');

/** What a service needs in order to ask for `request`. */
export function askingKeys({ runtime, separator }: WrapperInEngine, request: readonly string[]): JsonObject {
  const value = escaped(request.join(','));
  const asking = separator
    ? { annotations: { [REQUEST_ANNOTATION]: value } }
    : { environment: { [REQUEST_VARIABLE]: value } };
  return { ...(runtime && { runtime }), ...asking };
}

export const overrideFile = (services: JsonObject) => stringify({ services }, { lineWidth: 0 }).trimEnd();

class Project {
  readonly name = throwawayName();
  readonly copies: Copies;
  readonly shared: StandIns;
  readonly #services: Record<string, JsonObject> = {};
  readonly #volumes: JsonObject = {};

  constructor(private readonly stack: Stack) {
    this.copies = new Copies(stack.client);
    this.shared = new StandIns(this.copies);
  }

  get command(): string[] {
    return ['compose', '--project-name', this.name, '--file', `${this.copies.folder}/compose.json`];
  }

  /** Puts a service into the project's file, with `changes`. */
  async define(service: string, standIns: StandIns, changes: JsonObject): Promise<void> {
    const { stack } = this;
    const image = imageOfService(stack, service);
    const own = Object.fromEntries(
      Object.entries(tableAt(stack.services, service)).filter(([key]) => !LEFT_OUT.includes(key)),
    );
    const volumes = entriesAt(own, 'volumes')
      .map(([, mount]) => mount)
      .filter((mount) => textAt(mount, 'type') === 'tmpfs');
    for (const volume of volumesOfService(stack, service)) {
      const { kind, source, target, isReadOnly, isFilled } = await standIns.for(volume, image);
      if (kind === 'volume' && source) this.#volumes[source] = { external: true };
      volumes.push({
        type: kind,
        source: source && escaped(source),
        target: escaped(target),
        read_only: isReadOnly,
        ...(isFilled && { volume: { nocopy: true } }),
      });
    }
    if (/^(?:host$|container:)/.test(String(own.network_mode))) delete own.network_mode;
    const networks = entriesAt(own, 'networks').map(([name, joined]) => [
      name,
      {
        aliases: [dig(stack.services, service, 'container_name'), ...(listAt(joined, 'aliases') ?? [])].filter(Boolean),
      },
    ]);
    const deploy = { resources: dig(own, 'deploy', 'resources') };
    this.#services[service] = merged(
      { ...own, image, volumes, deploy, ...(networks.length && { networks: Object.fromEntries(networks) }) },
      changes,
    );

    // Its networks are new ones, also in place of external ones, where its services' names would answer for the real ones.
    const all = entriesAt(stack.document, 'networks').map(([name, network]) => [
      name,
      { internal: dig(network, 'internal') },
    ]);
    const { secrets, configs } = stack.document;
    const document = {
      services: this.#services,
      volumes: this.#volumes,
      networks: Object.fromEntries(all),
      secrets,
      configs,
    };
    writeFileSync(`${this.copies.folder}/compose.json`, JSON.stringify(document), { mode: 0o600 });
  }

  idOf = (service: string) => this.stack.client.must([...this.command, 'ps', '--all', '--quiet', service]);

  async remove(): Promise<void> {
    if (Object.keys(this.#services).length)
      await this.stack.client.call([...this.command, 'down', '--volumes', '--timeout', '0']);
    await this.shared.remove();
    this.copies.remove();
  }
}

/** As Compose would wait, and also until a server listens: a workload that races its database would seem unreliable. */
async function awaitDependency({ client }: Stack, id: string, name: string, condition: unknown, signal: AbortSignal) {
  const instance = new InEngine(client, id);
  const since = Date.now();
  const ports = Object.keys(tableAt(await client.inspect('container', id), 'Config', 'ExposedPorts'));
  const health = await instance.healthCheck();
  for (
    ;
    Date.now() - since < PATIENCE_MS;
    await sleep(200, undefined, { signal }).catch(() => signal.throwIfAborted())
  ) {
    const look = await instance.look();
    if (!look.isRunning && look.exitCode === 0) return;
    if (!look.isRunning) break;
    if (
      condition === 'service_completed_successfully' ||
      (health && (await instance.exec(health, signal)).exitCode !== 0)
    )
      continue;
    const listening = await listeningIn(instance, look, signal);
    if (
      !ports.length ||
      !listening ||
      ports.some((port) => listening.includes(port)) ||
      Date.now() - since > PATIENCE_MS / 4
    )
      return;
  }
  throw new Refusal(`the service ${name} did not come up${lastWords(await instance.output())}. Correct that first`);
}

async function startDependencies(
  project: Project,
  stack: Stack,
  service: string,
  wrapper: WrapperInEngine,
  signal: AbortSignal,
) {
  const needed = dependenciesOf(stack, service);
  for (const name of needed) {
    const guards = guardsFor(volumesOfService(stack, name));
    const own = commandOfService(stack, name).flags.flatMap((one) => requestIn(one) ?? []);
    await project.define(name, project.shared, guards.length ? askingKeys(wrapper, [...own, ...guards]) : {});
  }
  if (needed.length) await stack.client.must([...project.command, 'up', '--detach', ...needed], signal);
  for (const name of needed) {
    await awaitDependency(
      stack,
      await project.idOf(name),
      name,
      dig(stack.services, service, 'depends_on', name, 'condition'),
      signal,
    );
  }
}

export async function ofService(stack: Stack, service: string, signal: AbortSignal): Promise<Runnable> {
  const { client } = stack;
  const command = commandOfService(stack, service);
  const wrapper = await requireWrapper(command);
  const peers: string[] = [];
  for (const name of [service, ...dependenciesOf(stack, service)]) {
    const isBuilt = Boolean(dig(stack.services, name, 'build'));
    if (!(await client.inspect('image', imageOfService(stack, name))))
      await client.must([...stack.files, isBuilt ? 'build' : 'pull', name], signal);
    if (!dig(stack.services, service, 'depends_on', name)) continue;
    peers.push(
      ...(await describeCommand(commandOfService(stack, name))).ports.map(
        (port) => `${name}:${Number.parseInt(port, 10)}`,
      ),
    );
  }
  const facts = await runnableFacts(service, command, wrapper);
  const guards = guardsFor(volumesOfService(stack, service));
  const project = new Project(stack);
  await startDependencies(project, stack, service, wrapper, signal).catch(async (error) => {
    await project.remove();
    throw error;
  });

  async function create(request: readonly string[], user?: string): Promise<Instance> {
    const standIns = new StandIns(project.copies, project.shared);
    try {
      const changes = { ...askingKeys(wrapper, [...request, ...guards]), expose: facts.ports, user };
      await project.define(service, standIns, merged({ environment: { [REQUEST_VARIABLE]: '' } }, changes));
      await client.must([...project.command, 'up', '--no-start', '--no-deps', service]);
      return new InEngine(client, await project.idOf(service), standIns);
    } catch (error) {
      await client.call([...project.command, 'rm', '--force', '--volumes', service]);
      await standIns.remove();
      throw error;
    }
  }

  return {
    ...facts,
    peers,
    get notes() {
      return [...project.copies.notes, ...(guards.length ? [GUARD_NOTE] : [])];
    },
    create,
    answer: (request) => overrideFile({ [service]: askingKeys(wrapper, request) }),
    close: () => project.remove(),
  };
}
