// The smallest change to a request that allows a use, and the one request that allows many.

import { type TaggedEdit, widens } from '../edits/edit.js';
import { writePath } from '../entitlements/catalogue/filesystem.js';
import { BUILT_INS } from '../entitlements/catalogue/index.js';
import { keeping, keptBy } from '../entitlements/catalogue/keep.js';
import type { Catalogue } from '../entitlements/lookup.js';
import { splitName } from '../entitlements/name.js';
import { outermost } from '../oci/paths.js';
import type { InForce } from '../plan/plan.js';
import type { Use } from '../watch/use.js';
import { capabilitiesIn } from '../watch/use.js';
import { editsNamed } from './cancelled.js';
import { stoppedBy } from './verdict.js';

export const writing = (paths: readonly string[]) =>
  paths.length ? paths.map((path) => `security.fs-write=${writePath(path)}`) : ['security.fs-read-only'];

/** What to do about one entitlement. With neither field, it is taken out. */
interface Change {
  /** It gives way to this one. */
  replacement?: string;
  /** It is one item of a list, which also needs this one. */
  addition?: string;
}

/** The next level of an entitlement's family that is no grant and would not stop the same. */
function looserLevel(name: string, use: Use): string | undefined {
  const family = BUILT_INS.find((one) => one.name === name)?.traits.family;
  const levels = BUILT_INS.filter((one) => family && one.traits.family === family).map((one) => one.name);
  return levels.slice(levels.indexOf(name) + 1).find((level) => {
    const edits = editsNamed([{ name: level }]);
    return !edits.some(widens) && !stoppedBy(use, edits).length;
  });
}

function changeFor(name: string, use: Use): Change {
  const { kind, subject } = use;
  const needs = kind === 'api' ? use.needs : undefined;
  const [family, value] = splitName(name);
  const listing = (item: string) =>
    value === undefined || value === 'none' ? { replacement: item } : { addition: item };
  const kept = keptBy(name);
  if (kept) return { replacement: keeping([...kept, ...capabilitiesIn(use)]) };
  if (kind === 'write' && /^security\.fs-(?:write|read-only)$/.test(family) && subject !== '/')
    return listing(writing([subject])[0] ?? '');
  if (family === 'network.allow' && ['destination', 'host', 'lookup'].includes(kind))
    return listing(`network.allow=${subject}`);
  if (family === 'engine.api') return needs || value === 'none' ? listing(needs ?? 'engine.api=info:read') : {};
  if (kind === 'ceiling' && family.startsWith('resources.'))
    return { replacement: name.replace(/(?<==)[\d.]+/, (amount) => String(Number(amount) * 2)) };
  return { replacement: looserLevel(name, use) };
}

/** The many items of one list count as the list. */
export function namesOf(by: readonly string[]): string[] {
  const isOneOfMany = (name: string) =>
    by.some((other) => other !== name && splitName(other)[0] === splitName(name)[0]);
  return [...new Set(by.map((name) => (isOneOfMany(name) ? splitName(name)[0] : name)))];
}

export function remedyFor(use: Use, by: readonly string[]): string {
  const file = /^apparmor\.profile=(.*)/.exec(by[0] ?? '')?.[1];
  if (file) return `allow it in the file apparmor/${file}.toml, beside the policy`;
  const changes = by.map((name) => changeFor(name, use)).map(({ replacement, addition }) => replacement ?? addition);
  const added = [...new Set(changes.filter(Boolean))].map((name) =>
    use.kind === 'ceiling' ? `a higher ceiling, such as ${name}` : name,
  );
  const removed = namesOf(by.filter((_, index) => !changes[index]));
  const parts = [
    added.length && `with ${added.join(' and ')}`,
    removed.length && `by taking out ${removed.join(' and ')}`,
  ];
  return `allow it ${parts.filter(Boolean).join(', and ')}`;
}

/** A folder needs no item of its own below another that is writable. */
function withoutInnerFolders(names: readonly string[]): string[] {
  const pathOf = (name: string) => /^security\.fs-write=(.*)/s.exec(name)?.[1];
  const outer = outermost(names.flatMap((name) => pathOf(name) ?? []));
  return names.filter((name) => outer.includes(pathOf(name) ?? '') || !pathOf(name));
}

/** `entitlements` as one request, loosened until it stops none of `uses`. */
export function requestAllowing(
  entitlements: readonly Pick<InForce, 'name' | 'via'>[],
  uses: readonly Use[],
  catalogue?: Catalogue,
): string[] {
  const known = new Map<string, TaggedEdit[]>();
  const editsOf = (name: string) =>
    known.get(name) ?? known.set(name, editsNamed([{ name }], catalogue)).get(name) ?? [];
  const names = new Set(entitlements.map(({ name }) => name));
  // A looser level may stop what the tighter one did not: network.none has no rule on ports.
  for (const use of [...uses, ...uses, ...uses]) {
    for (let round = 0; round < 10; round++) {
      const [name] = stoppedBy(use, [...names].flatMap(editsOf));
      if (!name) break;
      const { replacement, addition } = changeFor(name, use);
      if (replacement ?? addition) names.add(replacement ?? addition ?? '');
      if (addition) continue;
      // What includes it would bring it back, unless a writable path has taken the place of a read-only root.
      const { via = '' } = entitlements.find((one) => one.name === name) ?? {};
      if (!replacement?.startsWith('security.fs-write=')) names.delete(via);
      const isList = !replacement && /^(?:security\.fs-write|network\.allow|engine\.api)=/.test(name);
      for (const other of names)
        if (other === name || (isList && splitName(other)[0] === splitName(name)[0])) names.delete(other);
    }
  }
  const isImplied = (name: string) => entitlements.some((one) => one.name === name && one.via && names.has(one.via));
  return withoutInnerFolders([...names].filter((name) => !isImplied(name))).sort();
}
