// What an engine's account of a container says of its requests, its runtime and its failure.
import { REQUEST_ANNOTATION } from '../../core/entitlements/request.js';
import { dig, entriesAt, listAt, tableAt, textAt } from '../../core/oci/json-fields.js';
import type { JsonObject } from '../../core/oci/json-value.js';
import type { Spec } from '../../core/oci/spec.js';
import { requestsOf } from '../../core/policy/requests.js';
import { errorExcerpt, errorLine } from '../../system/children.js';

/** How a container has failed, by its engine's account. */
export function failureOf(inspected: JsonObject | undefined): string | undefined {
  const state = tableAt(inspected, 'State');
  if (state.Running !== true)
    return state.Error ? errorLine(String(state.Error)) : state.ExitCode ? `it exited ${state.ExitCode}` : undefined;
  const [, last] = entriesAt(state, 'Health', 'Log').at(-1) ?? [];
  return dig(last, 'ExitCode')
    ? `its health check exited ${dig(last, 'ExitCode')}${errorExcerpt(textAt(last, 'Output') ?? '')}`
    : undefined;
}

export const runtimeOf = (inspected: JsonObject) =>
  textAt(inspected, 'OCIRuntime') ?? textAt(inspected, 'HostConfig', 'Runtime');

export const annotationsIn = (inspected: JsonObject) =>
  ({ ...tableAt(inspected, 'Config', 'Annotations'), ...tableAt(inspected, 'HostConfig', 'Annotations') }) as Record<
    string,
    string
  >;

/** As much of the container's spec as can ask for something. */
export const askingIn = (inspected: JsonObject): Spec => ({
  annotations: annotationsIn(inspected),
  process: { env: listAt(inspected, 'Config', 'Env') },
});

/** Each request for entitlements that the engine passes to the runtime. */
export const requestsIn = (inspected: JsonObject): string[] =>
  Object.values(requestsOf(askingIn(inspected), undefined)).flatMap((text) => (text?.trim() ? text : []));

/** What is written as a request and put in a label, which no engine passes to the runtime. */
export const requestInLabel = (inspected: JsonObject, key = REQUEST_ANNOTATION) =>
  textAt(inspected, 'Config', 'Labels', key)?.trim();
