import { asGoReads } from './go-fields.js';
import { parseJson } from './json-read.js';
import { formatPath, isObject } from './json-value.js';
import { refuseLegacyShape } from './legacy.js';
import { Doubt, Refusal } from './refusal.js';
import { validateProcess, validateResources, validateSpec } from './schema.generated.js';
import { processSchema, resourcesSchema, type Schema, specSchema } from './schema.js';
import type { Process, Resources, Spec } from './spec.js';
import { firstViolation, MISSING, type Validator } from './validation.js';

function check(validate: Validator, value: unknown): void {
  const violation = firstViolation(validate, value);
  if (!violation) return;
  // Go takes a missing field for an empty one.
  const Kind = violation.problem === MISSING ? Doubt : Refusal;
  throw new Kind(`${formatPath(violation.path)} ${violation.problem}. Correct that field`);
}

function read<T>(document: unknown, schema: Schema, validate: Validator): T {
  const value = asGoReads(document, schema);
  check(validate, value);
  return value as T;
}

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

export function parseProcess(text: string): Process {
  return read(parseJson(text), processSchema, validateProcess);
}

export function parseResources(text: string): Resources {
  return read(parseJson(text), resourcesSchema, validateResources);
}
