import { existsSync, statSync } from 'node:fs';
import { dirname } from 'node:path';
import type { Host } from '../core/edits/host.js';
import { parseSpec } from '../core/oci/read.js';
import { Misuse, within } from '../core/oci/refusal.js';
import type { Spec } from '../core/oci/spec.js';
import { type Target, withRequest } from '../core/plan/preview.js';
import { podOf } from '../core/policy/pod.js';
import type { Policy } from '../core/policy/policy.js';
import { requestsOf } from '../core/policy/requests.js';
import type { Circumstances } from '../core/policy/select.js';
import { type Bundle, openBundle } from '../runtime/wrapper/bundle/open.js';
import { configPath } from '../runtime/wrapper/bundle/side-files.js';
import { authoredSpec, type Decision, decide, hostFor } from '../runtime/wrapper/decide.js';
import { allowedByHand } from '../runtime/wrapper/policy-file.js';
import { localHost } from '../system/facts.js';
import { realPath } from '../system/lookup.js';
import { ANY_HOST, modelOf } from './model.js';
import type { ContainerSettings } from './settings.js';

export interface Input {
  /** What to call it among others. */
  name?: string;
  /** Where the spec's relative paths start. */
  folder: string;
  /** The file, for reports. */
  file: string;
  line?: number;
  spec: Spec;
  /** For a spec that is only a model of what an engine would write. */
  facts?: Partial<Host>;
  /** What such a model was made from. */
  settings?: ContainerSettings;
}

export const inputOf = (name: string, file: string, settings: ContainerSettings): Input => ({
  name,
  file,
  folder: '/',
  spec: modelOf(settings),
  facts: ANY_HOST,
  settings,
});

export function bundleAt(path: string): Bundle & { file: string } {
  if (!existsSync(path)) throw new Misuse(`there is no ${path}. Check the path`);
  const isFolder = statSync(path).isDirectory();
  const folder = realPath(isFolder ? path : dirname(path));
  const bundle = isFolder ? openBundle(folder) : openBundle(folder, path);
  return { ...bundle, file: isFolder ? configPath(path.replace(/\/+$/, '')) : path };
}

/** The spec as its author means it, without what an earlier start wrote into it. */
export function readInput(argument: string): Input {
  const bundle = bundleAt(argument);
  return { folder: bundle.folder, file: bundle.file, spec: authoredSpec(bundle) };
}

export const inputFromText = (text: string): Input => ({
  folder: process.cwd(),
  file: 'config.json',
  spec: within('stdin', () => parseSpec(text)),
});

/** A policy on this machine, for a question that is about no spec. */
export const onThisHost = (policy: Policy): Circumstances => ({ policy, host: localHost() });

export async function targetOf({ folder, spec, facts }: Input, policy: Policy): Promise<Target> {
  const pod = podOf(spec, { bundle: folder });
  return { spec, policy, pod, host: await hostFor(spec, { folder, policy, pod, facts }), allow: allowedByHand(policy) };
}

/** What the wrapper would do with the input, or with `request` in place of its annotation, with all its warnings. */
export function preview({ folder, spec: given, facts }: Input, policy: Policy, request?: string): Promise<Decision> {
  const pod = podOf(given, { bundle: folder });
  const spec = request === undefined ? given : withRequest(given, request, pod?.container);
  return decide(spec, requestsOf(spec, pod), { folder, policy, pod, facts });
}
