// A throw-away Compose project, made from some services of a real one.
import { writeFileSync } from 'node:fs';
import { dig, entriesAt, merged } from '../core/oci/json-fields.js';
import type { JsonObject } from '../core/oci/json-value.js';
import { askingKeys } from '../workload/answers.js';
import { imageOfService, type Stack, volumesOfService } from '../workload/clients/compose.js';
import type { WrapperInEngine } from '../workload/clients/wrapper-in.js';
import { describeService } from '../workload/read-settings.js';
import { Copies } from './copies.js';
import { type Created, throwawayName } from './created.js';
import { InEngine } from './in-engine.js';
import { GUARD, isApiSocket, refuseBreaches, routingVariables, trialLabels } from './isolation.js';
import { mountOfVolume, trialKeys } from './service-keys.js';
import { StandIns } from './stand-ins.js';
import type { Notes } from './treatment.js';

/** Compose starts and stops it, and so runs its hooks and copies its inline configs in. */
class InProject extends InEngine {
  constructor(
    id: string,
    created: Created,
    private readonly compose: readonly string[],
    private readonly service: string,
  ) {
    super(id, created);
  }

  protected override wordsFor(...command: string[]): string[] {
    return [...this.compose, ...command, this.service];
  }
}

export interface Asking {
  request: readonly string[];
  /** Whether it runs under the wrapper even with nothing to guard. */
  isWrapped: boolean;
  changes?: JsonObject;
  /** The stack to take the service from, where an override file has changed it. */
  stack?: Stack;
}

export class Project {
  readonly #name = throwawayName();
  readonly #copies: Copies;
  /** What lasts for all trials: the networks, and the services that they depend on. */
  readonly shared: StandIns;
  readonly #services: Record<string, JsonObject> = {};
  readonly #volumes: JsonObject = {};

  constructor(
    private readonly stack: Stack,
    private readonly wrapper: WrapperInEngine | undefined,
    private readonly notes: Notes,
  ) {
    this.#copies = new Copies(stack.client);
    this.shared = new StandIns(this.#copies, notes);
  }

  /** The trials' own, for any file that they need. */
  get folder(): string {
    return this.#copies.folder;
  }

  get #file(): string {
    return `${this.folder}/compose.json`;
  }

  /** The real project's folder is where a seccomp profile's path starts, and where .env is. */
  get #compose(): string[] {
    return ['compose', '--project-name', this.#name, '--project-directory', this.stack.folder, '--file', this.#file];
  }

  standIns = () => new StandIns(this.#copies, this.notes, this.shared);

  async #define(
    service: string,
    standIns: StandIns,
    { request, isWrapped, changes = {}, stack = this.stack }: Asking,
  ): Promise<void> {
    const { wrapper, notes } = this;
    const image = imageOfService(stack, service);
    const { volumes: all, imageConfig, settings } = await describeService(stack, service);
    const own = volumesOfService(stack, service);
    const volumes = await standIns.forAll(
      [...own, ...all.filter(({ source, target }) => !source && !own.some((one) => one.target === target))],
      image,
      wrapper !== undefined,
    );
    for (const { kind, source = '' } of volumes) if (kind === 'volume') this.#volumes[source] = { external: true };
    const guards = volumes.some(isApiSocket) ? [GUARD] : [];
    const keys = trialKeys(stack, service, notes);
    const labels = Object.entries(trialLabels(imageConfig)).filter(([key]) => !key.startsWith('com.docker.compose.'));
    const layers = [
      keys,
      {
        image,
        volumes: [...entriesAt(keys, 'volumes').map(([, mount]) => mount), ...volumes.map(mountOfVolume)],
        labels: Object.fromEntries(labels),
        environment: Object.fromEntries(routingVariables(settings.variables, notes).map((name) => [name, ''])),
      },
      changes,
      wrapper && (isWrapped || guards.length)
        ? { runtime: wrapper.name, ...askingKeys(wrapper, [...request, ...guards]) }
        : {},
    ];
    this.#services[service] = (layers as JsonObject[]).reduce(merged);

    // Its networks are new ones, also in place of external ones, where its services' names would answer for the real ones.
    const networks = entriesAt(stack.document, 'networks').map(([name, network]) => [
      name,
      { internal: dig(network, 'internal') },
    ]);
    const { secrets, configs } = stack.document;
    const document = {
      services: this.#services,
      volumes: this.#volumes,
      networks: Object.fromEntries(networks),
      secrets,
      configs,
    };
    writeFileSync(this.#file, JSON.stringify(document), { mode: 0o600 });
  }

  /** Notes what Compose has made. The project's name is random, so all that carries it is ours. */
  async #collect(created: Created): Promise<string[]> {
    const { client } = this.stack;
    const listed = async (...command: string[]) => {
      const filter = `--filter=label=com.docker.compose.project=${this.#name}`;
      return (await client.call([...command, '--quiet', '--no-trunc', filter])).stdout.split('\n').filter(Boolean);
    };
    const [containers, networks] = await Promise.all([listed('ps', '--all'), listed('network', 'ls')]);
    const lasting = this.shared.created;
    lasting.networks.push(...networks.filter((id) => !lasting.networks.includes(id)));
    const fresh = containers.filter((id) => !lasting.has(id));
    for (const id of fresh) created.adopt(id);
    return fresh;
  }

  /** Creates a service's container, checks it and does not start it. All that it makes goes into `standIns`. */
  async create(service: string, standIns: StandIns, asking: Asking): Promise<InEngine> {
    const { client } = this.stack;
    await this.#define(service, standIns, asking);
    const creating = client.must([...this.#compose, 'up', '--no-start', '--no-deps', service]);
    await creating.catch(() => {});
    const [id = ''] = await this.#collect(standIns.created);
    await creating;
    refuseBreaches(await client.inspect('container', id), { isOwn: standIns.isOwn, wrapper: this.wrapper?.name });
    return new InProject(id, standIns.created, this.#compose, service);
  }

  async remove(): Promise<void> {
    await this.shared.created.remove();
    this.#copies.remove();
  }
}
