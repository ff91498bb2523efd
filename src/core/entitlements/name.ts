import { quote, Refusal } from '../oci/refusal.js';

export interface ParsedName {
  /** Without the value, in lower case: `resources.memory`. */
  name: string;
  /** All before the last dot. Empty for `debug`. */
  domain: string;
  identifier: string;
  value?: string;
}

const isPart = (part: string) => /^[A-Za-z0-9-]+$/.test(part) && !/^-|--|-$/.test(part);

/** `name` and `name=value`, split at the first `=` and not checked. */
export function splitName(text: string): [name: string, value?: string] {
  const equals = text.indexOf('=');
  return equals < 0 ? [text] : [text.slice(0, equals), text.slice(equals + 1)];
}

/** Reads `domain.identifier[=value]`. */
export function parseName(text: string): ParsedName {
  const [written, value] = splitName(text);
  const name = written.toLowerCase();
  const dot = name.lastIndexOf('.');
  if (!written.split('.').every(isPart) || (dot < 0 && name !== 'debug')) {
    throw new Refusal(
      `${quote(text)} is not an entitlement name. Write domain.identifier[=value], from letters, digits and single dashes`,
    );
  }
  const parsed = { name, domain: name.slice(0, Math.max(dot, 0)), identifier: name.slice(dot + 1) };
  return value === undefined ? parsed : { ...parsed, value };
}

/** Entitlements for a person to read, where the many items of one list count as the list. */
export function namesOf(all: readonly string[]): string[] {
  const byName = new Map<string, string>();
  for (const one of all) {
    const [name] = splitName(one);
    byName.set(name, (byName.get(name) ?? one) === one ? one : name);
  }
  return [...byName.values()];
}
