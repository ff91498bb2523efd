// A throw-away Compose project, made from some services of a real one.

import { writeFileSync } from 'node:fs';
import { escaped, imageOfService, type Stack, volumesOfService } from '../engines/clients/compose.js';
import { dig, entriesAt, listAt, merged, tableAt, textAt } from '../engines/values.js';
import type { JsonObject } from '../oci/json-value.js';
import { Copies, StandIns, throwawayName } from './stand-ins.js';

/** Each would take a name, a port or traffic from the live stack, or would act beyond the trial. */
const LEFT_OUT =
  'container_name ports restart labels label_file logging profiles build develop volumes_from external_links scale mac_address pull_policy'.split(
    ' ',
  );

export class Project {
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
