// From a bundle and this host's policy to a plan. Nothing is written or loaded here, so `entitle` can preview with it.
import { hasNames } from '../../core/edits/egress/destination.js';
import type { Host, Ownership } from '../../core/edits/host.js';
import { portStartKeys } from '../../core/edits/namespaces.js';
import { folderOf, lastPartOf } from '../../core/oci/paths.js';
import { parseSpec } from '../../core/oci/read.js';
import { caught, Refusal } from '../../core/oci/refusal.js';
import type { Spec } from '../../core/oci/spec.js';
import { type Plan, plan } from '../../core/plan/plan.js';
import { parseRecord } from '../../core/plan/record.js';
import { type Pod, sandboxIdOf } from '../../core/policy/pod.js';
import type { Policy } from '../../core/policy/policy.js';
import { RECORD_ANNOTATION, type Requests } from '../../core/policy/requests.js';
import { localHost } from '../../system/facts.js';
import { textIfPresent } from '../../system/files.js';
import { machine } from '../../system/machine.js';
import { whyNoPacketFilter } from '../../system/packet-filter.js';
import type { LogTarget } from '../../system/runtime.js';
import { tagOf } from '../../system/tag.js';
import { readTrusted } from '../../system/trust.js';
import { parseBane } from '../apparmor/bane.js';
import { confinementFor } from '../apparmor/generate.js';
import { appArmorSupport, labelIn } from '../apparmor/kernel.js';
import type { Profile } from '../apparmor/render.js';
import { hookFor } from '../sidecar/start.js';
import type { Bundle } from './bundle/open.js';
import { configPath } from './bundle/side-files.js';
import { withoutStagedOverlays } from './bundle/staged-overlays.js';
import { allowedByHand } from './policy-file.js';
import { requiredDestinations, trustedNames } from './trusted-names.js';

const NO_CGROUPS = 'the runtime is told to use no cgroups, which this rests on. Leave out --cgroups=disabled';
const NO_CLUSTER_DNS =
  "network.allow: the cluster's DNS server is not known on this node, so the names of services are not found. " +
  'Put its address in the policy, as resolvers = ["10.96.0.10"]';

/** What a plan has asked of the host. */
interface Needs {
  /** What must be in the kernel before the container starts. */
  apparmor?: { parser: string; profiles: Profile[] };
  /** For each socket to filter, the path at which the container's mount expects the filter. */
  filters: Map<string, string>;
  /** Whether a hook will move the API filter's process into the container's network namespace. */
  handsOver?: boolean;
  /** The folders to make in the image, parents first. */
  folders: Map<string, Ownership>;
  /** The empty files to make after those. */
  files: string[];
  warnings: string[];
}

export type Decision = Plan & Needs & { host: Host };

const noNeeds = (): Needs => ({ filters: new Map(), folders: new Map(), files: [], warnings: [] });

export interface Situation {
  folder: string;
  policy: Policy;
  pod?: Pod;
  /** The real runtime's path, and its `--cgroup-manager`. */
  runtime?: { path: string; cgroupManager?: string };
  log?: LogTarget;
  /** Facts that stand in for this machine's, for a container that is to run elsewhere. */
  facts?: Partial<Host>;
}

/** containerd keeps the sandbox's bundle beside the container's, and sets a pod's sysctls there. */
function podPortStart(spec: Spec, folder: string): number | undefined {
  const id = sandboxIdOf(spec);
  const text = id && caught(() => textIfPresent(configPath(`${folderOf(folder)}/${id}`))).value;
  const sandbox = text ? caught(() => parseSpec(text)).value : undefined;
  return sandbox && Math.min(1024, ...portStartKeys(sandbox).map((key) => Number(sandbox.linux?.sysctl?.[key])));
}

/** This machine as a plan for `spec` sees it. What the plan asks of it is noted in `needs`. */
export async function hostFor(spec: Spec, situation: Situation, needs = noNeeds()): Promise<Host> {
  const { folder, policy, pod, runtime, log = {}, facts } = situation;
  const host: Host = {
    ...localHost(folder),
    runtime: (['runc', 'crun'] as const).find((name) => lastPartOf(runtime?.path ?? '') === name),
    makeFolder: (path, like) => needs.folders.set(path, like),
    makeFile: (path) => needs.files.push(path),
    podPortStart: () => podPortStart(spec, folder),
    ...(runtime?.cgroupManager === 'disabled' && { whyNoCgroups: () => NO_CGROUPS }),
  };
  host.filterSocket = (socket) => {
    const path = `${folder}/api-filter-${tagOf(socket)}`;
    needs.filters.set(socket, path);
    return path;
  };
  host.egressHooks = (given) => {
    const lack = runtime?.cgroupManager === 'disabled' ? NO_CGROUPS : whyNoPacketFilter();
    if (lack) throw new Refusal(lack);
    const required = requiredDestinations(policy, pod);
    const egress = {
      ...given,
      isChangeable: true,
      ...(required && { required, trusted: trustedNames(policy, pod) }),
    } as const;
    if (pod && hasNames(egress.destinations) && egress.trusted?.servers.length === 0)
      needs.warnings.push(NO_CLUSTER_DNS);
    needs.handsOver = needs.filters.size > 0 && hasNames(egress.destinations);
    if (needs.filters.size) machine.defer?.();
    const config = { version: 1, egress, hasSidecar: needs.handsOver, log, auditLog: policy.auditLog } as const;
    return { load: hookFor('load', config), remove: hookFor('remove', config) };
  };

  const support = appArmorSupport();
  if (support.state === 'ready') {
    const digest = await machine.sha256();
    host.apparmorLabel = (edits, current) => {
      const confinement = confinementFor(edits, {
        current,
        runtime: labelIn('/proc/self/attr/current'),
        digest,
        readFile(name, from) {
          const path = `${folderOf(policy.file)}/apparmor/${name}.toml`;
          return parseBane(readTrusted(path), path, from);
        },
      });
      needs.apparmor = confinement && { parser: support.parser, profiles: confinement.profiles };
      return confinement?.label;
    };
  }
  return Object.assign(host, facts);
}

export async function decide(spec: Spec, requests: Requests, situation: Situation): Promise<Decision> {
  const { policy, pod } = situation;
  const needs = noNeeds();
  const host = await hostFor(spec, situation, needs);
  const planned = plan(spec, requests, { policy, host, pod, allow: allowedByHand(policy) });
  return { ...planned, ...needs, host, warnings: [...planned.warnings, ...new Set(needs.warnings)] };
}

/** The spec to enforce afresh, where our earlier changes can be told from the author's. */
export function authoredSpec({ folder, spec, state, conflicts }: Bundle): Spec {
  if (conflicts.length) {
    throw new Refusal(
      `${configPath(folder)} was edited at ${conflicts.join(', ')}, which entitlements had rewritten. ` +
        'Run "entitle revert" on the bundle, then make that edit again',
    );
  }
  if (state === 'orphaned' && parseRecord(spec.annotations?.[RECORD_ANNOTATION])?.widened) {
    throw new Refusal(
      `${configPath(folder)} holds an earlier grant, and the original that it was made from is gone. ` +
        'Copy config.json.original-* and config.json.record-* along with it, or run "entitle revert" before copying',
    );
  }
  return withoutStagedOverlays(spec);
}
