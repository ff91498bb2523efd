import { check, read } from './checked.js';
import { parseJson } from './json-read.js';
import { isObject } from './json-value.js';
import { refuseLegacyShape } from './legacy.js';
import { validateResources, validateSpec } from './schema.generated.js';
import { resourcesSchema, specSchema } from './schema.js';
import type { Resources, Spec } from './spec.js';

/** A checked copy of `document`, as runc would read it. */
export function toSpec(document: unknown): Spec {
  if (isObject(document)) refuseLegacyShape(document);
  return read(document, specSchema, validateSpec);
}

export function checkSpec(spec: Spec): void {
  check(validateSpec, spec);
}

export function parseSpec(text: string): Spec {
  return toSpec(parseJson(text));
}

export function parseResources(text: string): Resources {
  return read(parseJson(text), resourcesSchema, validateResources);
}
