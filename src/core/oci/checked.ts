import { asGoReads } from './go-fields.js';
import { formatPath } from './json-value.js';
import { AmbiguousInputError, Refusal } from './refusal.js';
import type { Schema } from './schema.js';
import { firstViolation, MISSING, type Validator } from './validation.js';

export function check(validate: Validator, value: unknown): void {
  const violation = firstViolation(validate, value);
  if (!violation) return;
  // Go takes a missing field for an empty one.
  const Kind = violation.problem === MISSING ? AmbiguousInputError : Refusal;
  throw new Kind(`${formatPath(violation.path)} ${violation.problem}. Correct that field`);
}

/** A checked copy of `document`, as Go would read it. */
export function read<T>(document: unknown, schema: Schema, validate: Validator): T {
  const value = asGoReads(document, schema);
  check(validate, value);
  return value as T;
}
