// Trials of one service of a Compose file, in a throw-away project that also runs what it depends on.

import { setTimeout as sleep } from 'node:timers/promises';
import {
  commandOfService,
  dependenciesOf,
  imageOfService,
  type Stack,
  volumesOfService,
} from '../engines/clients/compose.js';
import { requestIn, type WrapperInEngine } from '../engines/clients/wrapper-in.js';
import { dig, merged, tableAt } from '../engines/values.js';
import { REQUEST_VARIABLE } from '../entitlements/request.js';
import { Refusal } from '../oci/refusal.js';
import { errorExcerpt } from '../system/children.js';
import { askingKeys, overrideFile } from '../workloads/answers.js';
import { describeCommand } from '../workloads/from-command.js';
import { InEngine } from './in-engine.js';
import { listeningIn } from './liveness.js';
import { requireWrapper, runnableFacts } from './of-command.js';
import { Project } from './project.js';
import type { Instance, Runnable } from './runnable.js';
import { GUARD_NOTE, guardsFor, StandIns } from './stand-ins.js';

const PATIENCE_MS = 120_000;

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
  throw new Refusal(`the service ${name} did not come up${errorExcerpt(await instance.output())}. Correct that first`);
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
