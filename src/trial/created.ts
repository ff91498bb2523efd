// What trials have made in an engine. Nothing else is ever removed, and nothing is removed by a pattern or with its container.
import { randomBytes } from 'node:crypto';
import { markTrial, unmarkTrial } from '../watcher/trials.js';
import type { Client } from '../workload/clients/client.js';
import type { Driver } from '../workload/clients/volumes.js';

export const throwawayName = () => `entitle-trial-${randomBytes(5).toString('hex')}`;

export class Created {
  readonly containers: string[] = [];
  readonly volumes: string[] = [];
  readonly networks: string[] = [];

  constructor(readonly client: Client) {}

  has = (idOrName: string) => this.containers.includes(idOrName) || this.volumes.includes(idOrName);

  /** Returns its id. `words` follow "create". */
  async container(words: readonly string[]): Promise<string> {
    const printed = await this.client.must(['create', '--name', throwawayName(), ...words]);
    const id = printed.trim().split('\n').at(-1) ?? '';
    this.adopt(id);
    return id;
  }

  /** Takes charge of a container that has been created and not yet started. */
  adopt(id: string): void {
    this.containers.push(id);
    markTrial(id);
  }

  /** Returns its name. */
  async volume({ options }: Driver = { options: {} }): Promise<string> {
    const name = throwawayName();
    const flags = Object.entries(options).map(([key, value]) => `--opt=${key}=${value}`);
    await this.client.must(['volume', 'create', ...flags, name]);
    this.volumes.push(name);
    return name;
  }

  async remove(): Promise<void> {
    const { client } = this;
    const containers = [...this.containers];
    const removals = [
      // Never with --volumes: Podman then removes a lent volume that began as an anonymous one.
      [['rm', '--force', ...(client.kind === 'podman' ? ['--time=0'] : [])], this.containers],
      [['volume', 'rm'], this.volumes],
      [['network', 'rm'], this.networks],
    ] as const;
    for (const [command, ids] of removals) if (ids.length) await client.call([...command, ...ids.splice(0)]);
    containers.forEach(unmarkTrial);
  }
}
