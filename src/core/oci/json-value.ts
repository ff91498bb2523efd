/** A number that neither `number` nor `bigint` would write back as it came, such as `1.0` or `1e999`. */
export class RawNumber {
  constructor(readonly text: string) {}
}

export type JsonObject = Record<string, unknown>;
export type JsonPath = readonly (string | number)[];

export function isObject(value: unknown): value is JsonObject {
  return typeof value === 'object' && value !== null && !Array.isArray(value) && !(value instanceof RawNumber);
}

/** Plain assignment would take the key `__proto__` for the prototype. */
export function setKey(object: JsonObject, key: string, value: unknown): void {
  if (key !== '__proto__') object[key] = value;
  else Object.defineProperty(object, key, { value, enumerable: true, writable: true, configurable: true });
}

export function getKey(object: JsonObject, key: string): unknown {
  return Object.hasOwn(object, key) ? object[key] : undefined;
}

export function isTextList(list: readonly unknown[]): boolean {
  for (let index = 0; index < list.length; index++) if (typeof list[index] !== 'string') return false;
  return true;
}

export function cloneJson<T>(value: T): T {
  if (typeof value !== 'object') return value;
  if (Array.isArray(value)) return (isTextList(value) ? value.slice() : value.map(cloneJson)) as T;
  if (!isObject(value)) return value;
  const copy: JsonObject = {};
  for (const key of Object.keys(value)) setKey(copy, key, cloneJson(value[key]));
  return copy as T;
}

/** Equality of content: key order does not count, nor the spelling of a number. */
export function sameJson(a: unknown, b: unknown): boolean {
  if (a instanceof RawNumber) return sameJson(Number(a.text), b);
  if (b instanceof RawNumber) return sameJson(a, Number(b.text));
  if (Array.isArray(a)) return Array.isArray(b) && a.length === b.length && a.every((item, i) => sameJson(item, b[i]));
  if (!isObject(a) || !isObject(b)) return a === b;
  return (
    Object.keys(a).every((key) => sameJson(a[key], getKey(b, key))) &&
    Object.keys(b).every((key) => Object.hasOwn(a, key) || b[key] === undefined)
  );
}

/** `['mounts', 2, 'source']` as `mounts[2].source`. */
export function formatPath(path: JsonPath): string {
  const steps = path.map((step) =>
    typeof step === 'string' && /^[A-Za-z_][\w-]*$/.test(step) ? `.${step}` : `[${JSON.stringify(step)}]`,
  );
  return steps.join('').replace(/^\./, '') || 'the document';
}
