// A request, written in the form that the workload came in.
import { stringify } from 'yaml';
import {
  AUDIT_ANNOTATION,
  AUDIT_VARIABLE,
  REQUEST_ANNOTATION,
  REQUEST_VARIABLE,
} from '../core/entitlements/request.js';
import type { JsonObject } from '../core/oci/json-value.js';
import { escaped } from './clients/compose.js';
import { type Flag, inlineProfileIn, type RunCommand, shellLine } from './clients/run-command.js';
import { underWrapper, type WrapperInEngine } from './clients/wrapper-in.js';

import { dropInFor } from './quadlet/drop-in.js';

type Names = readonly string[];

/** The annotations as they stand in config.json. */
export function annotationLine(request: Names, audit: Names = []): string {
  const line = (key: string, names: Names) => `${JSON.stringify(key)}: ${JSON.stringify(names.join(','))}`;
  return [line(REQUEST_ANNOTATION, request), ...(audit.length ? [line(AUDIT_ANNOTATION, audit)] : [])].join(',\n');
}

/** For YAML, which writes this as a block. A diff then has a line for each entitlement. */
export const inLines = (names: Names) => names.join('\n');

export const annotationInYaml = (request: Names, key = REQUEST_ANNOTATION) =>
  stringify({ [key]: inLines(request) }, { lineWidth: 0 }).trimEnd();

/** A command as a shell must be given it. A client takes a seccomp profile only from a file, so an inline one is piped in. */
export function runLine({ client, flags, image, args }: RunCommand): string {
  const profile = flags.map(inlineProfileIn).find(Boolean);
  const words = flags.flatMap((one) => (inlineProfileIn(one) ? ['--security-opt=seccomp=/dev/stdin'] : one.words));
  const line = shellLine([...client.words, 'run', ...words, image, ...args]);
  return profile ? `${shellLine(['printf', '%s', profile])} | ${line}` : line;
}

/** The user's own command with other flags, or the drop-in that gives them to its unit. */
export const withFlags = (command: RunCommand, flags: Flag[]) =>
  command.unit ? dropInFor(command, flags) : runLine({ ...command, flags });

/** The same with the wrapper and `request`. A unit outlasts a change of the default runtime, and so always names it. */
export function commandLine(command: RunCommand, wrapper: WrapperInEngine, request: Names, audit?: Names): string {
  const named = command.unit ? { ...wrapper, runtime: wrapper.name } : wrapper;
  return withFlags(command, underWrapper(command.flags, named, request, audit));
}

/** What a service needs in order to ask for `request`. */
export function askingKeys({ runtime, separator }: WrapperInEngine, request: Names, audit?: Names): JsonObject {
  const keys = (own: string, audited: string) => ({
    [own]: escaped(inLines(request)),
    ...(audit && { [audited]: escaped(inLines(audit)) }),
  });
  const asking = separator
    ? { annotations: keys(REQUEST_ANNOTATION, AUDIT_ANNOTATION) }
    : { environment: keys(REQUEST_VARIABLE, AUDIT_VARIABLE) };
  return { ...(runtime && { runtime }), ...asking };
}

export const overrideFile = (services: JsonObject) => stringify({ services }, { lineWidth: 0 }).trimEnd();
