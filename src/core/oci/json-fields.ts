// Reading a parsed configuration file, of which nothing can be assumed.
import { isObject, type JsonObject } from './json-value.js';

export function dig(value: unknown, ...path: readonly string[]): unknown {
  return path.reduce(
    (held, key) => (held && Object.hasOwn(held, key) ? (held as Record<string, unknown>)[key] : undefined),
    value,
  );
}

export const entriesAt = (value: unknown, ...path: readonly string[]) => Object.entries(dig(value, ...path) ?? {});

export function textAt(value: unknown, ...path: readonly string[]): string | undefined {
  const found = dig(value, ...path);
  return typeof found === 'string' ? found : undefined;
}

export function tableAt(value: unknown, ...path: readonly string[]): JsonObject {
  const found = dig(value, ...path);
  return isObject(found) ? found : {};
}

export function listAt(value: unknown, ...path: readonly string[]): string[] | undefined {
  const found = dig(value, ...path);
  return Array.isArray(found) ? found.map(String) : undefined;
}

/** Tables are merged key by key, and for anything else the later wins. */
export function merged(earlier: JsonObject, later: JsonObject): JsonObject {
  const pick = (key: string) => {
    const [a, b] = [dig(earlier, key), dig(later, key)];
    return isObject(a) && isObject(b) ? merged(a, b) : (b ?? a);
  };
  return Object.fromEntries([...Object.keys(earlier), ...Object.keys(later)].map((key) => [key, pick(key)]));
}

/** A pattern of Go's path.Match, as far as engines' settings use it. */
export const matchesGlob = (glob: string, text: string) =>
  new RegExp(
    `^${glob
      .replace(/[^\w*?]/g, '\\$&')
      .replaceAll('*', '[^/]*')
      .replaceAll('?', '[^/]')}$`,
  ).test(text);

/** A container's name, in what Docker or Podman says of it. */
export const nameIn = (inspected: unknown) => textAt(inspected, 'Name')?.replace(/^\//, '');
