// Every container on this host, with what holds it.

import { bypassWarning, explainLive } from '../advice/explain.js';
import { type Client, clientsAtHand } from '../engines/clients/client.js';
import { commandLike, runtimeOf } from '../engines/clients/inspection.js';
import { type WrapperInEngine, wrapperIn } from '../engines/clients/wrapper-in.js';
import { listAt, tableAt, textAt } from '../engines/values.js';
import { type JsonObject, sameJson } from '../oci/json-value.js';
import { isRefusal } from '../oci/refusal.js';
import type { Policy } from '../policy/policy.js';
import { requestsOf } from '../policy/requests.js';
import { describeCommand, inputOf } from '../workloads/from-command.js';
import { type Input, preview } from '../workloads/input.js';
import { allLive, inputOfLive, type Live } from '../workloads/running.js';
import { loadPolicy } from '../wrapper/policy-file.js';

export interface Listed {
  engine: string;
  id: string;
  name: string;
  status: string;
  entitlements: string[];
  warnings: string[];
  /** It asked for entitlements, and its runtime is not the wrapper. */
  bypassed: boolean;
  /** What another policy would make of it at its next start. */
  underPolicy?: { verdict: 'same' | 'changed' | 'refused' | 'not applied'; detail?: string };
}

interface Found extends Listed {
  input(): Promise<Input>;
  /** Missing where its engine does not tell. */
  usesWrapper?: boolean;
}

function ofLive(live: Live): Found {
  const { entitlements, warnings, bypassed = false } = explainLive(live);
  return {
    engine: live.engine,
    id: live.id,
    name: live.podName ?? live.id,
    status: live.state.status,
    entitlements: entitlements.map(({ name }) => name),
    warnings,
    bypassed,
    input: async () => inputOfLive(live),
  };
}

/** An engine also knows names, and the containers that have exited. */
async function ofEngine(client: Client, running: readonly Found[]): Promise<Found[]> {
  const { exitCode, stdout } = await client.call(['ps', '--all', '--quiet', '--no-trunc']);
  const ids = exitCode === 0 ? stdout.split('\n').filter(Boolean) : [];
  const all: JsonObject[] = ids.length
    ? JSON.parse((await client.call(['container', 'inspect', ...ids])).stdout || '[]')
    : [];
  const wrappers = new Map<string, WrapperInEngine | undefined>();
  const found: Found[] = [];
  for (const inspected of all) {
    const runtime = runtimeOf(inspected) ?? '';
    if (!wrappers.has(runtime)) wrappers.set(runtime, await wrapperIn(client, runtime));
    const usesWrapper = wrappers.get(runtime)?.runtime === runtime;
    const annotations = {
      ...tableAt(inspected, 'Config', 'Annotations'),
      ...tableAt(inspected, 'HostConfig', 'Annotations'),
    };
    const requests = requestsOf(
      { annotations: annotations as Record<string, string>, process: { env: listAt(inspected, 'Config', 'Env') } },
      undefined,
    );
    const request = Object.values(requests)
      .filter((text) => text?.trim())
      .join(',');
    const name = String(inspected.Name).replace(/^\//, '');
    const bypassed = Boolean(request) && !usesWrapper;
    const unseen: Omit<Found, 'name' | 'status'> = {
      engine: client.kind,
      id: String(inspected.Id),
      bypassed,
      entitlements: usesWrapper ? request.split(/[\s,;]+/).filter(Boolean) : [],
      warnings: bypassed ? [bypassWarning(request)] : [],
      input: async () => inputOf(name, name, (await describeCommand(await commandLike(client, inspected))).settings),
    };
    const status = textAt(inspected, 'State', 'Status') ?? '';
    found.push({ ...(running.find(({ id }) => id === inspected.Id) ?? unseen), name, status, usesWrapper });
  }
  return found;
}

async function underPolicy(
  { input, entitlements, usesWrapper, bypassed }: Found,
  policy: Policy,
): Promise<Listed['underPolicy']> {
  if (usesWrapper === false || bypassed) return { verdict: 'not applied', detail: 'its runtime is not the wrapper' };
  try {
    const given = await input();
    const after = await preview(given, policy);
    const before = await loadPolicy()
      .then((current) => preview(given, current))
      .catch(() => undefined);
    const then = after.entitlements.map(({ name }) => name);
    // For a model, the list so far is the request alone, without what today's policy adds.
    const now = given.facts && before ? before.entitlements.map(({ name }) => name) : entitlements;
    const differences = [
      ...then.filter((name) => !now.includes(name)).map((name) => `gains ${name}`),
      ...now.filter((name) => !then.includes(name)).map((name) => `loses ${name}`),
    ];
    if (differences.length) return { verdict: 'changed', detail: differences.join(', ') };
    const isRedefined = before && before.entitlements.length === then.length && !sameJson(before.edits, after.edits);
    return isRedefined
      ? { verdict: 'changed', detail: 'one of its entitlements is defined differently' }
      : { verdict: 'same' };
  } catch (error) {
    if (isRefusal(error)) return { verdict: 'refused', detail: error.message };
    throw error;
  }
}

export async function inventory(policy?: Policy): Promise<Listed[]> {
  const running = (await allLive()).map(ofLive);
  const known = (await Promise.all((await clientsAtHand()).map((client) => ofEngine(client, running)))).flat();
  const all = [...known, ...running.filter(({ id }) => !known.some((one) => one.id === id))];
  const listed: Listed[] = [];
  for (const found of all) {
    const { input: _, usesWrapper: __, ...shown } = found;
    listed.push({ ...shown, ...(policy && { underPolicy: await underPolicy(found, policy) }) });
  }
  return listed.sort((a, b) => `${a.engine} ${a.name}`.localeCompare(`${b.engine} ${b.name}`));
}
