// Every container on this host, with what holds it.
import type { Stopped } from '../advisor/why/findings.js';
import { reportOnHistory } from '../advisor/why/report.js';
import { nameIn, textAt } from '../core/oci/json-fields.js';
import { type JsonObject, sameJson } from '../core/oci/json-value.js';
import { isRefusal, messageOf } from '../core/oci/refusal.js';
import type { Policy } from '../core/policy/policy.js';
import { coverageOf } from '../evidence/coverage.js';
import type { History } from '../evidence/history.js';
import { findRun, type Records } from '../evidence/records.js';
import { sidecarTrouble } from '../runtime/sidecar/egress/notes.js';
import type { Decision } from '../runtime/wrapper/decide.js';
import { loadPolicy } from '../runtime/wrapper/policy-file.js';
import { type Client, clientsAtHand } from '../workload/clients/client.js';
import { requestInLabel, requestsIn, runtimeOf } from '../workload/clients/inspection.js';
import { type WrapperInEngine, wrapperIn } from '../workload/clients/wrapper-in.js';
import { bypassWarning, type Explanation, explainLive } from '../workload/in-force.js';
import { type Input, inputOf, preview } from '../workload/input.js';
import { describeInspected } from '../workload/read-settings.js';
import { allLive, inputOfLive, type Live } from '../workload/running.js';
import { type CriPod, podsOfNode } from './engines/cri.js';
import { unmetRequestsOf } from './kubernetes/unmet-requests.js';

export interface UnderPolicy {
  verdict: 'same' | 'changed' | 'refused' | 'not applied';
  detail?: string;
  /** What its entitlements would then stop, of all in its history. Missing where it has none. */
  wouldStop?: Stopped[];
  /** What that rests on, and what it could not see, as "why" gives them. */
  covers?: string;
  unseen?: string[];
}

export interface Listed {
  engine: string;
  id: string;
  name: string;
  status: string;
  entitlements: string[];
  warnings: string[];
  /** It asked for entitlements, and its runtime is not the wrapper. */
  bypassed: boolean;
  /** It has a request in a label, or its pod has one that was changed or reaches no container. A warning tells which. */
  hasSlip?: boolean;
  /** It lists names under network.allow, and nothing resolves them. */
  lacksSidecar?: boolean;
  /** How often an entitlement has stopped it. Missing where no watcher has followed it. */
  denials?: number;
  /** The gaps of the history that they were counted in. */
  unseen?: string[];
  /** What another policy would make of it at its next start. */
  underPolicy?: UnderPolicy;
}

interface Found extends Listed {
  input(): Promise<Input>;
  /** Missing where its engine does not tell. */
  usesWrapper?: boolean;
}

const UNASKED = 'its engine did not answer, so a request that never reached the runtime would not show here';

/** What one container's annotations or bundle hold must not hide the others. */
function explained(live: Live): Explanation {
  try {
    return explainLive(live);
  } catch (error) {
    return { entitlements: [], warnings: [`its entitlements cannot be read: ${messageOf(error)}`] };
  }
}

function ofLive(live: Live, all: readonly Live[], pods: readonly CriPod[] = []): Found {
  const { entitlements, warnings, bypassed = false } = explained(live);
  const pod = pods.find(({ id, containers }) => id === live.id || containers.some((one) => one.id === live.id));
  const sandbox = all.find(({ id }) => id === pod?.id);
  const unmet = pod
    ? unmetRequestsOf(live.id, pod, live.state.annotations ?? {}, sandbox?.state.annotations ?? {})
    : [];
  const trouble = sidecarTrouble(live.id);
  const isUnasked = live.podName && !pod && live.engine !== 'none';
  return {
    engine: live.engine,
    id: live.id,
    name: live.podName ?? live.id,
    status: live.state.status,
    entitlements: entitlements.map(({ name }) => name),
    warnings: [
      ...warnings,
      ...[...unmet, ...(trouble ? [trouble] : [])].map(({ text }) => text),
      ...(isUnasked ? [UNASKED] : []),
    ],
    bypassed: bypassed || (!entitlements.length && unmet.some(({ kind }) => kind === 'not passed on')),
    ...(trouble?.isDown && { lacksSidecar: true }),
    ...(unmet.length > 0 && { hasSlip: true }),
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
    const [request, name] = [requestsIn(inspected).join(','), nameIn(inspected) ?? ''];
    const bypassed = Boolean(request) && !usesWrapper;
    const unseen: Omit<Found, 'name' | 'status'> = {
      engine: client.kind,
      id: String(inspected.Id),
      bypassed,
      entitlements: usesWrapper ? request.split(/[\s,;]+/).filter(Boolean) : [],
      warnings: bypassed ? [bypassWarning(request)] : [],
      input: async () => inputOf(name, name, (await describeInspected(client, inspected)).settings),
    };
    const status = textAt(inspected, 'State', 'Status') ?? '';
    const own = running.find(({ id }) => id === inspected.Id) ?? unseen;
    const labelled = !request && requestInLabel(inspected);
    const mistake = labelled && {
      hasSlip: true,
      warnings: [
        ...own.warnings,
        `it asks for ${labelled} in a label, which the wrapper never sees. Make that an annotation`,
      ],
    };
    found.push({ ...own, ...mistake, name, status, usesWrapper });
  }
  return found;
}

/** How `after` differs from what the container has. */
async function changeTo(after: Decision, given: Input, entitlements: string[]): Promise<UnderPolicy> {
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
}

async function underPolicy(found: Found, policy: Policy, records: Records, history?: History): Promise<UnderPolicy> {
  const { input, entitlements, usesWrapper, bypassed } = found;
  const unapplied =
    (usesWrapper === false || bypassed) &&
    ({ verdict: 'not applied', detail: 'its runtime is not the wrapper' } as const);
  if (unapplied && !history) return unapplied;
  try {
    const given = await input();
    const after = await preview(given, policy);
    const inquiry = { policy, host: after.host, entitlements: after.entitlements, isForecast: true };
    const report = history && reportOnHistory(history, records, inquiry);
    const forecast = report && { wouldStop: report.denials, covers: report.covers, unseen: report.unseen };
    return { ...(unapplied || (await changeTo(after, given, entitlements))), ...forecast };
  } catch (error) {
    if (!isRefusal(error)) throw error;
    return unapplied
      ? { ...unapplied, detail: `${unapplied.detail}, which would refuse it: ${error.message}` }
      : { verdict: 'refused', detail: error.message };
  }
}

export async function inventory(records: Records, policy?: Policy): Promise<Listed[]> {
  const live = await allLive();
  const pods = live.some(({ podName }) => podName) ? await podsOfNode() : [];
  const running = live.map((one) => ofLive(one, live, pods));
  const known = (await Promise.all((await clientsAtHand()).map((client) => ofEngine(client, running)))).flat();
  const all = [...known, ...running.filter(({ id }) => !known.some((one) => one.id === id))];
  const listed: Listed[] = [];
  for (const found of all) {
    const { input: _, usesWrapper: __, ...shown } = found;
    const { history, run } = findRun(records, found.id) ?? {};
    listed.push({
      ...shown,
      ...(history && run && { denials: run.denials, unseen: coverageOf([history], records, false).lacks }),
      ...(policy && { underPolicy: await underPolicy(found, policy, records, history) }),
    });
  }
  return listed.sort((a, b) => `${a.engine} ${a.name}`.localeCompare(`${b.engine} ${b.name}`));
}
