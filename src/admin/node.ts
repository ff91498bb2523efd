// What the installer's pod does on a node of a cluster. Each step is safe to run again.
import { renameSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { isRefusal, Refusal } from '../core/oci/refusal.js';
import { rulesFor } from '../core/policy/policy.js';
import { loadPolicy } from '../runtime/wrapper/policy-file.js';
import { HOST_POLICY } from '../runtime/wrapper/policy-place.js';
import { Root } from '../system/config-root.js';
import { discard, readIfPresent, replaceFile, textOf } from '../system/files.js';
import type { KubernetesApi } from '../watcher/kubernetes/api.js';
import { podsOfNode } from '../workload/clients/cri.js';
import type { Finding } from './doctor/finding.js';
import { deadEnds } from './doctor/policy.js';
import { registration } from './doctor/registration.js';
import { callEngine } from './engines/daemons.js';
import type { Engine } from './engines/engine.js';
import { type InstallOptions, install, type Outcome, uninstall } from './engines/install/install.js';

/** The RuntimeClass sends pods only to nodes that have this label. */
const LABEL = { key: 'entitled-runc', value: 'enabled' };
const ENGINE_PATIENCE_MS = 300_000;

export interface NodeSetup {
  engine: Engine;
  options: InstallOptions;
  /** The systemd unit to restart. Without one, someone else restarts the engine. */
  unit?: string;
  /** Missing where the pod has no service account, and someone else labels the node. */
  cluster?: { api: KubernetesApi; node: string };
  say(text: string): void;
}

const isDefault = ({ engine, options }: NodeSetup) => engine.read(new Root()).default === options.name;
const sentence = ({ text, remedy }: Finding) => (remedy ? `${text}. ${remedy}` : text);

async function setLabel({ cluster, say }: NodeSetup, isReady: boolean): Promise<void> {
  if (!cluster)
    return say(
      `This pod has no service account, so ${isReady ? 'add' : 'remove'} the node's label ${LABEL.key}=${LABEL.value} by hand.`,
    );
  const labels = { [LABEL.key]: isReady ? LABEL.value : null };
  await cluster.api.send('PATCH', `/api/v1/nodes/${encodeURIComponent(cluster.node)}`, { metadata: { labels } });
  say(`The node ${cluster.node} ${isReady ? 'takes' : 'takes no'} pods of the RuntimeClass.`);
}

async function checkPolicy(file: string, setup: NodeSetup): Promise<void> {
  const policy = await loadPolicy(file);
  const [problem] = await deadEnds(policy);
  if (problem) throw new Refusal(sentence(problem));
  const namespace = setup.cluster?.api.namespace ?? 'kube-system';
  const { defaults, require } = rulesFor(policy, namespace);
  if (defaults.length + require.length > 0 && isDefault(setup)) {
    throw new Refusal(
      `the wrapper is this node's default runtime, so the policy would also restrict the installer, which then could not correct it. ` +
        `Put defaults = [] and require = [] under [namespace.${namespace}]`,
    );
  }
}

async function restart({ unit, engine, say }: NodeSetup): Promise<void> {
  if (!unit) return say(`Reload the engine with: ${engine.reload}`);
  const { exitCode, output } = await callEngine(['systemctl', 'restart', '--', unit]);
  if (exitCode !== 0) throw new Refusal(`cannot restart ${unit}: ${output.trim()}. Set SERVICE to the engine's unit`);
  say(`Restarted ${unit}. Running containers go on.`);
}

/** Waits until the running engine has the runtime, or no longer has it. Returns false if it never comes to that. */
async function isLoaded({ engine, options }: NodeSetup, isWanted: boolean, milliseconds: number): Promise<boolean> {
  for (const deadline = Date.now() + milliseconds; engine.running; await sleep(1000)) {
    const loaded = await engine.running();
    if (loaded && loaded.runtimes.some(({ name }) => name === options.name) === isWanted) break;
    if (Date.now() >= deadline) return false;
  }
  return true;
}

/** A changed launcher needs no restart. A run that was cut short may have left the restart undone. */
async function takeEffect(setup: NodeSetup, { changes }: Outcome, isWanted: boolean): Promise<void> {
  const { engine, options, unit, say } = setup;
  for (const { path, text } of changes) say(`${text ? 'Wrote' : 'Removed'} ${path}`);
  if (!changes.length) say('Nothing to change.');
  const isReconfigured = changes.some(({ path }) => !path.endsWith(`/${engine.name}/${options.name}`));
  if (!isReconfigured && (await isLoaded(setup, isWanted, 0))) return;
  await restart(setup);
  if (!(await isLoaded(setup, isWanted, unit ? ENGINE_PATIENCE_MS : 0)))
    throw new Refusal(
      `${engine.name} has not loaded its new configuration. Restart it, and look for the cause in its log`,
    );
}

/** Why a real container does not run under the runtime, if it does not. */
async function failedProof({ engine, say }: NodeSetup): Promise<string | undefined> {
  const findings = await registration(engine, new Root());
  const proved = findings.find(({ status, text }) => status === 'ok' && text.startsWith('a real container'));
  const failure =
    findings.find(({ status }) => status === 'problem') ??
    (proved ? undefined : findings.find(({ status }) => status !== 'ok'));
  if (!failure && proved) say(`Proved: ${proved.text}.`);
  return failure && sentence(failure);
}

/** `nextPolicy` is a file beside the node's policy, which replaces that only if containers run under it. */
export async function setUpNode(setup: NodeSetup, nextPolicy?: string): Promise<void> {
  try {
    if (nextPolicy) await checkPolicy(nextPolicy, setup);
  } catch (error) {
    if (nextPolicy) discard(nextPolicy);
    throw isRefusal(error) ? new Refusal(`${error.message}. The node keeps the policy that it had`) : error;
  }
  // The launcher comes first, as the one of an earlier release may not understand the policy.
  const outcome = await install(setup.engine, setup.options);
  for (const warning of outcome.warnings) setup.say(`warning: ${warning}`);
  if (outcome.ineffective) throw new Refusal(`this will not take effect: ${outcome.ineffective}`);
  const earlier = nextPolicy ? readIfPresent(HOST_POLICY) : undefined;
  if (nextPolicy) renameSync(nextPolicy, HOST_POLICY);
  await takeEffect(setup, outcome, true);

  const failure = await failedProof(setup);
  if (!failure) return setLabel(setup, true);
  if (earlier) replaceFile(HOST_POLICY, textOf(earlier), earlier.stats, true);
  if (!earlier || (await failedProof(setup))) await setLabel(setup, false);
  throw new Refusal(`${failure}${earlier ? '. The node has its earlier policy again' : ''}`);
}

/** The engine could neither stop nor remove a pod whose runtime is gone, so this waits until there is none. */
export async function takeDownNode(setup: NodeSetup): Promise<void> {
  const { engine, options, say } = setup;
  if (isDefault(setup)) {
    throw new Refusal(
      `the wrapper is this node's default runtime, so this pod needs it too. Drain the node, and run there: entitle uninstall ${engine.name}`,
    );
  }
  await setLabel(setup, false);
  for (let said = ''; ; await sleep(2000)) {
    const users = (await podsOfNode())?.filter(({ handler }) => handler === options.name).map(({ name }) => name);
    if (users?.length === 0) break;
    const text = users
      ? `Waiting for these pods to be deleted: ${[...new Set(users)].sort().join(', ')}`
      : 'Waiting for the engine to answer.';
    if (text !== said) say(text);
    said = text;
  }
  await takeEffect(setup, uninstall(engine, options), false);
}
