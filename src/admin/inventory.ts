// Every container on this host, with what holds it.
import { AUDIT_ANNOTATION } from '../core/entitlements/request.js';
import { nameIn, textAt } from '../core/oci/json-fields.js';
import type { JsonObject } from '../core/oci/json-value.js';
import { messageOf, orNothing } from '../core/oci/refusal.js';
import type { Policy } from '../core/policy/policy.js';
import { coverageOf } from '../evidence/coverage.js';
import { findRun, type Records } from '../evidence/records.js';
import { sidecarTrouble } from '../runtime/sidecar/egress/notes.js';
import { type Client, clientsAtHand } from '../workload/clients/client.js';
import { type CriPod, podsOfNode } from '../workload/clients/cri.js';
import { askingIn, requestInLabel, requestsIn, runtimeOf } from '../workload/clients/inspection.js';
import { type WrapperInEngine, wrapperIn } from '../workload/clients/wrapper-in.js';
import { bypassWarning, type Explanation, explainLive } from '../workload/in-force.js';
import { inputOf } from '../workload/input.js';
import { describeInspected } from '../workload/read-settings.js';
import { allLive, inputOfLive, type Live } from '../workload/running.js';
import { type Asking, type AuditStatus, auditStatus } from './audit-status.js';
import { unmetRequestsOf } from './kubernetes/unmet-requests.js';
import { type Candidate, type UnderPolicy, underPolicy } from './under-policy.js';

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
  audit?: AuditStatus;
  /** The gaps of the history that they were counted in. */
  unseen?: string[];
  /** What another policy would make of it at its next start. */
  underPolicy?: UnderPolicy;
}

interface Found extends Listed, Candidate {
  asking: Asking;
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
  const { annotations, bundle } = live.state;
  const spec = orNothing(() => inputOfLive(live).spec) ?? { annotations };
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
    asking: { id: live.id, bundle, spec: { ...spec, annotations: { ...pod?.annotations, ...spec.annotations } } },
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
      asking: { id: String(inspected.Id), spec: askingIn(inspected) },
    };
    const status = textAt(inspected, 'State', 'Status') ?? '';
    const own = running.find(({ id }) => id === inspected.Id) ?? unseen;
    const labelled = [!request && requestInLabel(inspected), requestInLabel(inspected, AUDIT_ANNOTATION)];
    const mistakes = labelled.flatMap((text) =>
      text ? `it asks for ${text} in a label, which no runtime ever sees. Make that an annotation` : [],
    );
    const mistake = mistakes.length > 0 && { hasSlip: true, warnings: [...own.warnings, ...mistakes] };
    found.push({ ...own, ...mistake, name, status, usesWrapper });
  }
  return found;
}

/** `current` is the host's policy, and `next` one to try. */
export async function inventory(records: Records, current: Policy, next?: Policy): Promise<Listed[]> {
  const live = await allLive();
  const pods = live.some(({ podName }) => podName) ? await podsOfNode() : [];
  const running = live.map((one) => ofLive(one, live, pods));
  const known = (await Promise.all((await clientsAtHand()).map((client) => ofEngine(client, running)))).flat();
  const all = [...known, ...running.filter(({ id }) => !known.some((one) => one.id === id))];
  const listed: Listed[] = [];
  for (const found of all) {
    const { input: _, usesWrapper: __, asking, ...shown } = found;
    const known = findRun(records, found.id);
    const { history, run } = known ?? {};
    const audit = auditStatus(asking, current, known);
    listed.push({
      ...shown,
      ...(history && run && { denials: run.denials, unseen: coverageOf([history], records, false).lacks }),
      ...(audit && { audit }),
      ...(next && { underPolicy: await underPolicy(found, next, records, history) }),
    });
  }
  return listed.sort((a, b) => `${a.engine} ${a.name}`.localeCompare(`${b.engine} ${b.name}`));
}

/** Whether only a watcher could judge its audit list now. */
export const needsWatcher = ({ status, audit }: Listed) => status === 'running' && Boolean(audit?.lists.length);
