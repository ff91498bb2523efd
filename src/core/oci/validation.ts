import type { JsonPath } from './json-value.js';

/** What ajv's standalone code exports. */
export interface Validator {
  (data: unknown): boolean;
  errors?: { instancePath: string; keyword: string; message?: string; params: Record<string, string> }[] | null;
}

export interface Violation {
  path: JsonPath;
  problem: string;
  unknownKey: boolean;
}

export const MISSING = 'is missing';

const TYPE_NAMES: Record<string, string> = { array: 'a list', object: 'an object', boolean: 'true or false' };

/** The first thing wrong with `data`. It never repeats a value, which could be a secret. */
export function firstViolation(validate: Validator, data: unknown): Violation | undefined {
  if (validate(data)) return undefined;
  const { instancePath = '', keyword, message = 'is not valid', params = {} } = validate.errors?.[0] ?? {};
  const path = instancePath
    .split('/')
    .slice(1)
    .map((step) => (/^\d+$/.test(step) ? Number(step) : step.replaceAll('~1', '/').replaceAll('~0', '~')));
  const { additionalProperty = '', missingProperty = '', type = '' } = params;
  if (keyword === 'additionalProperties') {
    return { path: [...path, additionalProperty], problem: 'is not a known key', unknownKey: true };
  }
  if (keyword === 'required') return { path: [...path, missingProperty], problem: MISSING, unknownKey: false };
  const problem = keyword === 'type' ? `must be ${TYPE_NAMES[type] ?? `a ${type}`}` : message;
  return { path, problem, unknownKey: false };
}
