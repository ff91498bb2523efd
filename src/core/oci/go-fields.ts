import {
  cloneJson,
  formatPath,
  isObject,
  isTextList,
  type JsonObject,
  type JsonPath,
  RawNumber,
  setKey,
} from './json-value.js';
import { AmbiguousInputError, quote } from './refusal.js';
import type { Schema } from './schema.js';

/** Go matches field names in any case, and folds the long s and the Kelvin sign into ASCII. */
function fold(key: string): string {
  return key.replace(/[A-Z\u212a\u017f]/g, (letter) => (letter === '\u017f' ? 's' : letter.toLowerCase()));
}

/**
 * A copy of `value` as Go's decoder sees it: known fields get their proper names, and `null` means absent.
 * Such a field stays as a key holding `undefined`, so that it is written back as `null`.
 */
export function asGoReads(value: unknown, schema: Schema, path: JsonPath = []): unknown {
  if (typeof value !== 'object') return value;
  // Go takes `1.0` for no integer, and ajv would take a RawNumber for an object.
  if (value instanceof RawNumber) return Number.NaN;
  const { items, properties, additionalProperties } = schema;
  if (items && Array.isArray(value)) {
    if (items.type === 'string') return isTextList(value) ? value.slice() : value.map((item) => item ?? '');
    return value.map((item, index) => asGoReads(item ?? (items.integer ? 0 : {}), items, [...path, index]));
  }
  if (!isObject(value)) return value;
  if (properties) return readStruct(value, properties, path);
  if (!additionalProperties) return value;
  return Object.fromEntries(Object.entries(value).map(([key, item]) => [key, item ?? '']));
}

function readStruct(value: JsonObject, fields: Record<string, Schema>, path: JsonPath): JsonObject {
  const struct: JsonObject = {};
  for (const key of Object.keys(value)) {
    const name = Object.hasOwn(fields, key) ? key : fieldLike(key, fields);
    const field = name && fields[name];
    if (!field) {
      setKey(struct, key, cloneJson(value[key]));
    } else if (Object.hasOwn(struct, name)) {
      const spellings = Object.keys(value).filter((other) => fold(other) === fold(name));
      throw new AmbiguousInputError(
        `the keys ${spellings.map(quote).join(' and ')} collide: runc reads both as ${formatPath([...path, name])}. Keep one`,
      );
    } else {
      struct[name] = asGoReads(value[key] ?? undefined, field, [...path, name]);
    }
  }
  return struct;
}

function fieldLike(key: string, fields: Record<string, Schema>): string | undefined {
  return Object.keys(fields).find((name) => name.length === key.length && fold(name) === fold(key));
}
