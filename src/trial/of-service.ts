// Trials of one service of a Compose file, in a throw-away project that also runs what it depends on.

import { writeFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { REQUEST_VARIABLE } from '../core/entitlements/request.js';
import { dig, tableAt } from '../core/oci/json-fields.js';
import { Refusal } from '../core/oci/refusal.js';
import { auditOf } from '../core/plan/audit-lists.js';
import { errorExcerpt } from '../system/children.js';
import { canonicalImage } from '../watcher/identity.js';
import { askingKeys, overrideFile } from '../workload/answers.js';
import {
  commandOfService,
  dependenciesOf,
  filesOfService,
  imageOfService,
  isContainer,
  overridden,
  type Stack,
  volumesOfService,
} from '../workload/clients/compose.js';
import { USUAL_WRAPPER } from '../workload/clients/wrapper-in.js';
import { plainKeys } from '../workload/plain/service.js';
import type { PlainSettings } from '../workload/plain/settings.js';
import { describeCommand, describeService } from '../workload/read-settings.js';
import { noteRealDevices } from './isolation.js';
import { listeningIn } from './liveness.js';
import { requireWrapper, runnableFacts } from './of-command.js';
import { type PlainOptions, plainTrials, stageProfile } from './plain.js';
import { Project } from './project.js';
import type { Instance, Runnable } from './runnable.js';
import { classifyKeys } from './service-keys.js';
import { classifyOptions } from './stand-ins.js';
import { Notes } from './treatment.js';

const PATIENCE_MS = 120_000;

/** As Compose would wait, and also until a server listens: a workload that races its database would seem unreliable. */
async function awaitDependency(
  instance: Instance,
  name: string,
  ports: readonly string[],
  mustEnd: boolean,
  signal: AbortSignal,
) {
  const since = Date.now();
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
      mustEnd ||
      (health && Date.now() - since < 1000 * Math.min(health.delay, 5)) ||
      (health && (await health.run(instance, await instance.look(), signal)).exitCode !== 0)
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

/** Returns the places at which the service's own dependencies listen. */
async function startDependencies(
  project: Project,
  stack: Stack,
  service: string,
  signal: AbortSignal,
): Promise<string[]> {
  const needed = dependenciesOf(stack, service).filter((name) => isContainer(stack, name));
  const peers: string[] = [];
  for (const name of needed) {
    signal.throwIfAborted();
    const { requests: request = [], ports = [] } = (await describeService(stack, name)).settings;
    const instance = await project.create(name, project.shared, { request, isWrapped: false });
    const failure = await instance.start();
    if (failure) throw new Refusal(`the service ${name} did not start: ${failure}. Correct that first`);
    const conditions = [service, ...needed].map((user) => dig(stack.services, user, 'depends_on', name, 'condition'));
    await awaitDependency(instance, name, ports, conditions.includes('service_completed_successfully'), signal);
    if (conditions[0]) peers.push(...ports.map((port) => `${name}:${Number.parseInt(port, 10)}`));
  }
  return peers;
}

/** Refuses what trials of these services would not know, and runs nothing. */
export function classifyServices(stack: Stack, services: readonly string[]): Notes {
  const notes = new Notes();
  const all = [...new Set(services.flatMap((service) => [service, ...dependenciesOf(stack, service)]))];
  classifyKeys(stack, all, notes);
  for (const volume of all.flatMap((name) => volumesOfService(stack, name))) classifyOptions(volume, notes);
  return notes;
}

export async function ofService(
  stack: Stack,
  service: string,
  signal: AbortSignal,
  plainly?: PlainOptions,
): Promise<Runnable> {
  const { client } = stack;
  const notes = classifyServices(stack, [service]);
  const command = await commandOfService(stack, service);
  const wrapper = plainly ? undefined : await requireWrapper(command);
  for (const name of [service, ...dependenciesOf(stack, service)]) {
    if (!isContainer(stack, name) || (await client.inspect('image', imageOfService(stack, name)))) continue;
    await client.must([...stack.files, dig(stack.services, name, 'build') ? 'build' : 'pull', name], signal);
  }
  const facts = await runnableFacts(service, client, (await describeCommand(command)).settings, wrapper);
  noteRealDevices(facts.input.spec, notes);
  const project = new Project(stack, wrapper, notes);
  const peers = await startDependencies(project, stack, service, signal).catch(async (error) => {
    await project.remove();
    throw error;
  });

  const plain = plainly && plainTrials({ ...facts, engine: 'docker' }, plainly);

  /** Compose itself merges the very override file that the answer would be. */
  function under(settings: PlainSettings): Promise<Stack> {
    const file = `${project.folder}/override.yaml`;
    const keys = plainKeys(tableAt(stack.services, service), settings, stageProfile(settings, project.folder));
    writeFileSync(file, overrideFile({ [service]: keys }));
    return overridden(stack, file);
  }

  async function create(request: readonly string[], user?: string): Promise<Instance> {
    const hardened = plain && (await under(plain.settings(request)));
    const standIns = project.standIns();
    const changes = { environment: { [REQUEST_VARIABLE]: '' }, expose: facts.ports, user };
    return project
      .create(service, standIns, { request, isWrapped: true, changes, stack: hardened })
      .catch(async (error) => {
        await standIns.created.remove();
        throw error;
      });
  }

  return {
    ...facts,
    plain,
    peers,
    identity: { engine: 'docker', name: `${stack.name}/${service}`, image: canonicalImage(command.image) },
    enginePaths: filesOfService(stack, service).map(({ target }) => target),
    get notes() {
      return notes.all;
    },
    create,
    answer(request, audit = []) {
      // An override file can only empty the list that the service has.
      const isWritten =
        audit.length > 0 || auditOf(facts.target.spec, facts.target).lists.some(({ source }) => source !== 'policy');
      return overrideFile({ [service]: askingKeys(wrapper ?? USUAL_WRAPPER, request, isWritten ? audit : undefined) });
    },
    close: () => project.remove(),
  };
}
