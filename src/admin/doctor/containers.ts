// Running containers that an earlier release left with a flaw, or that this release would not start again.
import { hasNames } from '../../core/edits/egress/destination.js';
import { destinationsOf } from '../../core/edits/egress/hooks.js';
import type { Host } from '../../core/edits/host.js';
import { splitName } from '../../core/entitlements/name.js';
import { isRefusal } from '../../core/oci/refusal.js';
import type { Spec } from '../../core/oci/spec.js';
import { planFor } from '../../core/plan/preview.js';
import { podOf } from '../../core/policy/pod.js';
import { emptyPolicy, type Policy } from '../../core/policy/policy.js';
import { stagedOverlays } from '../../runtime/wrapper/bundle/staged-overlays.js';
import { type Entitled, entitlementsOf } from '../../runtime/wrapper/container.js';
import { loadPolicy } from '../../runtime/wrapper/policy-file.js';
import { requiredDestinations } from '../../runtime/wrapper/trusted-names.js';
import { exists, statusAt } from '../../system/lookup.js';
import { isRootless } from '../../system/proc.js';
import { isCrun } from '../../system/runtime.js';
import { targetOf } from '../../workload/input.js';
import { ANY_HOST } from '../../workload/model.js';
import { allLive, inputOfLive, type Live } from '../../workload/running.js';
import { containersLike, stateRoots } from '../../workload/state-roots.js';
import { examine, type Finding, fromMessage, ok, problem, warning } from './finding.js';

const AREA = 'running';
const RECREATE = 'Create the container anew';

const nameOf = ({ id, podName }: Live) =>
  `the container ${podName ?? (/^[0-9a-f]{64}$/.test(id) ? id.slice(0, 12) : id)}`;

function overlayFlaw(live: Live, spec: Spec): Finding[] {
  const folders = stagedOverlays(spec).join(', ');
  if (!folders) return [];
  const text = `${nameOf(live)} has an earlier release's mounts at ${folders}, through which its image can reach the host's files under crun 1.29 or later`;
  // The crun on this host may not be the one that started it.
  return [
    isCrun(live.state)
      ? problem(AREA, text, `${RECREATE}, and see SECURITY.md if you do not trust its image`)
      : warning(AREA, `${text}. It runs under runc, which is not affected`, RECREATE),
  ];
}

function execFlaw(live: Live, { record, changes = [] }: Entitled): Finding[] {
  const setter = changes.find(({ field }) => field === 'process.noNewPrivileges');
  if (!setter || record.edits.some(({ kind }) => kind === 'no-new-privileges')) return [];
  return [problem(AREA, `in an exec into ${nameOf(live)}, setuid programs work in spite of its nosuid root`, RECREATE)];
}

function namesFlaw(live: Live, { record, state }: Entitled, spec: Spec, policy: Policy): Finding[] {
  const isRequired =
    record.entitlements.some(({ name, source }) => source === 'required' && name.startsWith('network.allow=')) ||
    requiredDestinations(policy, podOf(spec, { id: live.id, bundle: state.bundle }));
  const isBound = spec.hooks?.createRuntime?.some(({ args }) => args?.at(-1)?.includes('"trusted":'));
  if (!isRequired || isBound || !hasNames(destinationsOf(record.edits))) return [];
  const text = `${nameOf(live)} has a required network.allow, and its own hosts file and DNS servers still say where the names lead`;
  return [problem(AREA, text, RECREATE)];
}

/** What the container got from this host at its start is taken as given, since its runtime may not see the host as we do. */
function factsFor({ state }: Live): Partial<Host> {
  const isUsers = Boolean(statusAt(state.bundle)?.uid);
  const runtime = isCrun(state) ? 'crun' : 'runc';
  return { ...ANY_HOST, runtime, isRootless: () => isUsers || isRootless(), rootUid: () => undefined };
}

/** Its runtime may have another policy than ours, so only the entitlements that it has are tried, and no rule of a policy's. */
async function nextStart(live: Live, { record }: Entitled, { file, catalogue }: Policy): Promise<Finding[]> {
  const names = record.entitlements.map(({ name }) => name).filter((name) => catalogue.has(splitName(name)[0]));
  try {
    const target = await targetOf({ ...inputOfLive(live), facts: factsFor(live) }, { ...emptyPolicy(file), catalogue });
    planFor({ ...target, allow: ['*'] }, names.join());
    return [];
  } catch (error) {
    if (!isRefusal(error)) throw error;
    return [fromMessage(problem, AREA, `${nameOf(live)} would be refused at its next start: ${error.message}`)];
  }
}

async function findingsOf(live: Live, policy: Policy): Promise<Finding[]> {
  const container = entitlementsOf(live.state);
  if (!container) return [];
  const { spec } = container;
  if (!spec)
    return [warning(AREA, `${nameOf(live)} was not checked, as its bundle has changed since it started`, RECREATE)];
  return [
    ...overlayFlaw(live, spec),
    ...execFlaw(live, container),
    ...namesFlaw(live, container, spec, policy),
    ...(await nextStart(live, container, policy)),
  ];
}

export async function running(): Promise<Finding[]> {
  // A broken policy is a finding of its own.
  const policy = await loadPolicy().catch(() => emptyPolicy(''));
  const places = containersLike('', stateRoots());
  const all = new Map((await allLive()).map((live) => [live.id, live]));
  const findings: Finding[] = [];
  for (const { id, root } of places) {
    const live = all.get(id);
    if (live?.state.status === 'stopped') continue;
    const found = live
      ? await examine(AREA, () => findingsOf(live, policy))
      : [
          warning(
            AREA,
            `the container ${id} was not checked, as its state in ${root} cannot be read`,
            'Run doctor as its owner',
          ),
        ];
    // The folder may be no container's, or that of one which has ended meanwhile.
    if (['state.json', 'status'].some((file) => exists(`${root}/${id}/${file}`))) findings.push(...found);
  }
  if (isRootless()) findings.push(warning(AREA, "root's containers were not checked", 'Run doctor with sudo as well'));
  return findings.length
    ? findings
    : [ok(AREA, 'no container has a known flaw, or would be refused at its next start')];
}
