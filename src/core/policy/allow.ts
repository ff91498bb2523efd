import type { Entitlement } from '../entitlements/entitlement.js';
import type { Catalogue } from '../entitlements/lookup.js';
import { parseName, splitName } from '../entitlements/name.js';
import { splitRequest } from '../entitlements/request.js';

/** Checks the items of an `allow` list: `*`, `domain.*`, a name, or a name with one value. */
export function allowPatterns(items: string | readonly string[], catalogue: Catalogue): string[] {
  return splitRequest(items).map((item) => {
    if (item === '*') return item;
    if (item.endsWith('.*')) return `${parseName(item.replace(/\*$/, 'any')).domain}.*`;
    const [name, value] = splitName(item);
    const entry = catalogue.entry(name);
    return value === undefined ? entry.name : entry.withValue(value).fullName;
  });
}

export function isAllowed({ name, fullName }: Entitlement, patterns: readonly string[]): boolean {
  return patterns.some((pattern) =>
    pattern.endsWith('*') ? name.startsWith(pattern.slice(0, -1)) : pattern === name || pattern === fullName,
  );
}
