// A request, written in the form that the workload came in.
import { stringify } from 'yaml';
import { REQUEST_ANNOTATION, REQUEST_VARIABLE } from '../core/entitlements/request.js';
import type { JsonObject } from '../core/oci/json-value.js';
import { escaped } from './clients/compose.js';
import { inlineProfileIn, type RunCommand, shellLine } from './clients/run-command.js';
import { underWrapper, type WrapperInEngine } from './clients/wrapper-in.js';

/** The annotation as it stands in config.json. */
export function annotationLine(names: readonly string[]): string {
  return `${JSON.stringify(REQUEST_ANNOTATION)}: ${JSON.stringify(names.join(','))}`;
}

export const annotationInYaml = (request: readonly string[], key = REQUEST_ANNOTATION) =>
  `${key}: ${JSON.stringify(request.join(','))}`;

/** A command as a shell must be given it. A client takes a seccomp profile only from a file, so an inline one is piped in. */
export function runLine({ client, flags, image, args }: RunCommand): string {
  const profile = flags.map(inlineProfileIn).find(Boolean);
  const words = flags.flatMap((one) => (inlineProfileIn(one) ? ['--security-opt=seccomp=/dev/stdin'] : one.words));
  const line = shellLine([...client.words, 'run', ...words, image, ...args]);
  return profile ? `${shellLine(['printf', '%s', profile])} | ${line}` : line;
}

/** The user's own command, with the wrapper and `request` in it. */
export function commandLine(command: RunCommand, wrapper: WrapperInEngine, request: readonly string[]): string {
  return runLine({ ...command, flags: underWrapper(command.flags, wrapper, request) });
}

/** What a service needs in order to ask for `request`. */
export function askingKeys({ runtime, separator }: WrapperInEngine, request: readonly string[]): JsonObject {
  const value = escaped(request.join(','));
  const asking = separator
    ? { annotations: { [REQUEST_ANNOTATION]: value } }
    : { environment: { [REQUEST_VARIABLE]: value } };
  return { ...(runtime && { runtime }), ...asking };
}

export const overrideFile = (services: JsonObject) => stringify({ services }, { lineWidth: 0 }).trimEnd();
