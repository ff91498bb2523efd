// create, run and restore.
import { engineApiRules } from '../../../core/edits/api-rules.js';
import { stringifyJson } from '../../../core/oci/json-write.js';
import { AmbiguousInputError, quote } from '../../../core/oci/refusal.js';
import { recordOf } from '../../../core/plan/record.js';
import { podOf } from '../../../core/policy/pod.js';
import { RECORD_ANNOTATION, requestsOf } from '../../../core/policy/requests.js';
import { beneath } from '../../../system/beneath.js';
import { absolute, realPath, statusAt } from '../../../system/lookup.js';
import { machine } from '../../../system/machine.js';
import { ensureLoaded } from '../../apparmor/kernel.js';
import { hookFor, startSidecar } from '../../sidecar/start.js';
import { isWatched } from '../../sidecar/watch-files.js';
import { type Bundle, openBundle } from '../bundle/open.js';
import { revertBundle, stageBundle } from '../bundle/save.js';
import { configPath } from '../bundle/side-files.js';
import { stagedOverlays } from '../bundle/staged-overlays.js';
import { checkRestore } from '../checkpoint-note.js';
import { authoredSpec, decide } from '../decide.js';
import { loadPolicy } from '../policy-file.js';
import type { Handler } from './invocation.js';

/** From these sizes on, a compiler pays for its start. */
const LARGE_SPEC = 256 * 1024;
const LONG_REQUEST = 4096;

function bundleWarnings({ state, link, spec }: Bundle): string[] {
  const warnings = stagedOverlays(spec).map(
    (path) =>
      `${quote(path)} is empty, as the mounts that an earlier release wrote for it are unsafe; write config.json anew`,
  );
  if (state === 'orphaned') warnings.push("config.json's earlier original is gone, so its earlier restrictions stay");
  if (state === 'new' && link)
    warnings.push('config.json was a symbolic link and is now a file; "entitle revert" puts the link back');
  return warnings;
}

/** The bundle, or nothing for one that we cannot read for certain and that no entitlement can be meant for. */
async function certainBundle(folder: string): Promise<Bundle | undefined> {
  try {
    return openBundle(folder);
  } catch (error) {
    if (!(error instanceof AmbiguousInputError)) throw error;
    const { specMayHoldEntitlements } = await import('../ambiguous-input.js');
    if (specMayHoldEntitlements(configPath(folder), await loadPolicy())) throw error;
    return undefined;
  }
}

export const start: Handler = async (call) => {
  const { id, flags, facts } = call;
  // As the kernel resolves it when runc changes into it.
  const folder = realPath(flags.last('bundle') || '.');
  facts.bundle = folder;
  if ((statusAt(configPath(folder))?.size ?? 0) > LARGE_SPEC) machine.defer?.('preferred');
  const bundle = await certainBundle(folder);
  if (!bundle) {
    if (call.command === 'restore') checkRestore(flags, folder, { entitlements: [], spec: {} });
    call.isPassThrough = true;
    return;
  }
  const spec = authoredSpec(bundle);
  const pod = podOf(spec, { id, bundle: folder });
  facts.pod = pod;
  const requests = requestsOf(spec, pod);
  facts.requests = requests;
  if (Object.values(requests).join('').length > LONG_REQUEST) machine.defer?.('preferred');

  const policy = await loadPolicy();
  call.auditLog = policy.auditLog ?? null;
  const runtime = { path: call.runtimePath, cgroupManager: flags.last('cgroup-manager') };
  // The sidecar and the hooks run in other folders.
  const log = { ...call.log, path: call.log.path && absolute(call.log.path) };
  const decision = await decide(spec, requests, { folder, policy, pod, runtime, log });
  const { entitlements, changes, warnings, apparmor, filters } = decision;
  Object.assign(facts, { entitlements, changes, warnings });
  if (call.command === 'restore') checkRestore(flags, folder, decision);

  const watched = isWatched(id);
  if (!entitlements.length && !watched && !stagedOverlays(bundle.spec).length) {
    if (bundle.state === 'rewritten') revertBundle(bundle);
    call.isPassThrough = true;
    return;
  }
  // Before anything is written.
  if (filters.size || watched) machine.defer?.();
  warnings.push(...bundleWarnings(bundle));
  if (apparmor) await ensureLoaded(apparmor.profiles, apparmor.parser);
  const annotations = {
    ...decision.spec.annotations,
    [RECORD_ANNOTATION]: stringifyJson(recordOf(decision, decision.host)),
  };
  if (watched) {
    const { hooks } = decision.spec;
    decision.spec.hooks = { ...hooks, createRuntime: [...(hooks?.createRuntime ?? []), hookFor('pause')] };
  }
  const staged = stageBundle(bundle, { ...decision, spec: { ...decision.spec, annotations } });
  call.pending = {
    commit() {
      beneath('/', (tree) => {
        for (const [path, like] of decision.folders) tree.makeFolder(path, like);
        for (const path of decision.files) tree.makeFile(path);
      });
      staged?.commit();
    },
    abandon: () => staged?.abandon(),
  };

  const rules = engineApiRules(decision.edits);
  if (!rules || !filters.size) return;
  const api = { rules, sockets: [...filters], runtime: call.runtime(), creator: machine.launcherPid };
  await startSidecar({ id, folder, pod, log, auditLog: policy.auditLog, api, awaitsHook: decision.handsOver });
};
