import { existsSync, statSync } from 'node:fs';
import { dirname } from 'node:path';
import { REQUEST_ANNOTATION } from '../entitlements/request.js';
import { parseSpec } from '../oci/read.js';
import { within } from '../oci/refusal.js';
import type { Spec } from '../oci/spec.js';
import { podOf } from '../policy/pod.js';
import type { Policy } from '../policy/policy.js';
import { requestsOf } from '../policy/requests.js';
import { readAll } from '../system/files.js';
import { realPath } from '../system/lookup.js';
import { machine } from '../system/machine.js';
import { type Bundle, openBundle } from '../wrapper/bundle/open.js';
import { configPath } from '../wrapper/bundle/side-files.js';
import { authoredSpec, type Decision, decide } from '../wrapper/decide.js';
import { Misuse } from './misuse.js';

export interface Input {
  /** Where the spec's relative paths start. */
  folder: string;
  /** The file, for reports. */
  file: string;
  spec: Spec;
}

export function bundleAt(path: string): Bundle & { file: string } {
  if (!existsSync(path)) throw new Misuse(`there is no ${path}. Name a bundle folder or its config.json`);
  const isFolder = statSync(path).isDirectory();
  const folder = realPath(isFolder ? path : dirname(path));
  const bundle = isFolder ? openBundle(folder) : openBundle(folder, path);
  return { ...bundle, file: isFolder ? configPath(path.replace(/\/+$/, '')) : path };
}

/** The spec as its author means it, without what an earlier start wrote into it. */
export function readInput(argument: string): Input {
  if (argument === '-') {
    const text = machine.decode(readAll(0, 'stdin'));
    return { folder: process.cwd(), file: 'config.json', spec: within('stdin', () => parseSpec(text)) };
  }
  const bundle = bundleAt(argument);
  return { folder: bundle.folder, file: bundle.file, spec: authoredSpec(bundle) };
}

export function withRequest(spec: Spec, request: string): Spec {
  return { ...spec, annotations: { ...spec.annotations, [REQUEST_ANNOTATION]: request } };
}

/** What the wrapper would do with the input, or with `request` in place of its annotation. */
export function preview({ folder, spec: given }: Input, policy: Policy, request?: string): Promise<Decision> {
  const spec = request === undefined ? given : withRequest(given, request);
  const pod = podOf(spec, { bundle: folder });
  return decide(spec, requestsOf(spec, pod), { folder, policy, pod });
}

/** The annotation as it stands in config.json. */
export function annotationLine(names: readonly string[]): string {
  return `${JSON.stringify(REQUEST_ANNOTATION)}: ${JSON.stringify(names.join(','))}`;
}
