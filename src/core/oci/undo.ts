import { formatPath, getKey, isObject, type JsonObject, type JsonPath, sameJson, setKey } from './json-value.js';
import type { Spec } from './spec.js';

/** Lists whose items have an identity, so that an edit to one item is no edit to the others. */
const IDENTITIES = new Map([
  ['mounts', 'destination'],
  ['linux.namespaces', 'type'],
  ['process.rlimits', 'type'],
]);

export interface Undone {
  spec: Spec;
  /** Fields that both we and the author changed. They hold their original value in `spec`. */
  conflicts: string[];
}

/** Takes our changes (`original` to `written`) out of `current`, and keeps what the author changed since. */
export function undoRewrite(original: Spec, written: Spec, current: Spec): Undone {
  const conflicts: string[] = [];

  function merge(before: unknown, ours: unknown, now: unknown, path: JsonPath): unknown {
    if (sameJson(now, ours) || sameJson(now, before)) return before;
    if (sameJson(before, ours)) return now;
    if ((before === undefined || isObject(before)) && isObject(ours) && isObject(now)) {
      return mergeObjects(before ?? {}, ours, now, path);
    }
    const identity = IDENTITIES.get(path.join('.'));
    const [oldItems, ourItems, items] = [before, ours, now].map((list) => identity && byIdentity(list, identity));
    if (oldItems && ourItems && items) return Object.values(mergeObjects(oldItems, ourItems, items, path));
    conflicts.push(formatPath(path));
    return before;
  }

  function mergeObjects(before: JsonObject, ours: JsonObject, now: JsonObject, path: JsonPath): JsonObject {
    const keys = Object.keys(now);
    // What we removed goes back to its old place: the order of mounts matters.
    Object.keys(before).forEach((key, index) => {
      if (!Object.hasOwn(now, key)) keys.splice(index, 0, key);
    });
    const merged: JsonObject = {};
    for (const key of keys) {
      const value = merge(getKey(before, key), getKey(ours, key), getKey(now, key), [...path, key]);
      const wasNull = Object.hasOwn(before, key) && before[key] === undefined;
      if (value !== undefined || wasNull) setKey(merged, key, value);
    }
    return merged;
  }

  return { spec: merge(original, written, current, []) as Spec, conflicts };
}

function byIdentity(list: unknown, identity: string): JsonObject | undefined {
  const items = (list ?? []) as JsonObject[];
  // The prefix keeps a numeric name from jumping to the front of the object.
  const keyed = Object.fromEntries(items.map((item) => [`${identity}=${item[identity]}`, item]));
  return Object.keys(keyed).length === items.length ? keyed : undefined;
}
