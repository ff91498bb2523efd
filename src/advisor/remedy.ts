// The smallest change to a request that allows a use, and the one request that allows many.

import { type TaggedEdit, widens } from '../core/edits/edit.js';
import { allowing } from '../core/entitlements/catalogue/egress.js';
import { pathWrittenBy, writing } from '../core/entitlements/catalogue/filesystem.js';
import { keeping, keptBy } from '../core/entitlements/catalogue/keep.js';
import { type Entitlement, slotOf } from '../core/entitlements/entitlement.js';
import { namesOf, splitName } from '../core/entitlements/name.js';
import { outermost } from '../core/oci/paths.js';
import { editsNamed } from '../core/plan/named.js';
import type { InForce } from '../core/plan/plan.js';
import type { Circumstances } from '../core/policy/select.js';
import { destinationOf } from '../evidence/edit-index.js';
import { stoppedBy } from '../evidence/stops.js';
import { capabilitiesIn, isMove, type Use } from '../evidence/use.js';

/** What to do about one entitlement. With neither field, it is taken out. */
interface Change {
  /** It gives way to this one. */
  replacement?: string;
  /** It is one item of a list, which also needs this one. */
  addition?: string;
}

/** The next level of an entitlement's family that is no grant and would not stop the same. */
function looserLevel(entry: Entitlement, use: Use, circumstances: Circumstances): string | undefined {
  const { family } = entry.traits;
  const levels = circumstances.policy.catalogue.entries.filter((one) => family && one.traits.family === family);
  return levels.slice(levels.indexOf(entry) + 1).find((level) => {
    const edits = editsNamed([level], circumstances);
    return !edits.some(widens) && !stoppedBy(use, edits).length;
  })?.name;
}

function changeFor(name: string, use: Use, circumstances: Circumstances): Change {
  const { kind, subject } = use;
  const [bare, value] = splitName(name);
  const entry = circumstances.policy.catalogue.entry(bare);
  const slot = slotOf(entry);
  const listing = ([item]: string[]) =>
    value === undefined || value === 'none' ? { replacement: item } : { addition: item };
  const kept = keptBy(name);
  if (kept) return { replacement: keeping([...kept, ...capabilitiesIn(use)]) };
  if (slot === 'security.fs-write' && kind === 'write' && subject !== '/') return listing(writing([subject]));
  if (slot === 'network.allow' && ['destination', 'host', 'lookup'].includes(kind) && destinationOf(subject).length)
    return listing(allowing([subject]));
  if (slot === 'engine.api' && kind === 'api')
    return use.needs || value === 'none' ? listing([use.needs ?? 'engine.api=info:read']) : {};
  if (entry.domain === 'resources' && kind === 'ceiling')
    return { replacement: name.replace(/(?<==)[\d.]+/, (amount) => String(Number(amount) * 2)) };
  return { replacement: looserLevel(entry, use, circumstances) };
}

export function remedyFor(use: Use, by: readonly string[], circumstances: Circumstances): string {
  const [first, file] = splitName(by[0] ?? '');
  if (first === 'apparmor.profile') return `allow it in the file apparmor/${file}.toml, beside the policy`;
  const changes = by
    .map((name) => changeFor(name, use, circumstances))
    .map(({ replacement, addition }) => replacement ?? addition);
  const added = [...new Set(changes.filter(Boolean))].map((name) =>
    use.kind === 'ceiling' ? `a higher ceiling, such as ${name}` : name,
  );
  const removed = namesOf(by.filter((_, index) => !changes[index]));
  const parts = [
    added.length && `with ${added.join(' and ')}`,
    removed.length && `by taking out ${removed.join(' and ')}`,
  ];
  const why = isMove(use)
    ? 'each writable folder is a mount, and between two mounts this fails with EXDEV (cross-device link); '
    : '';
  return `${why}allow it ${parts.filter(Boolean).join(', and ')}`;
}

/** A folder needs no item of its own below another that is writable. */
function withoutInnerFolders(names: readonly string[]): string[] {
  const outer = outermost(names.flatMap((name) => pathWrittenBy(name) ?? []));
  return names.filter((name) => !pathWrittenBy(name) || outer.includes(pathWrittenBy(name) ?? ''));
}

/** `entitlements` as one request, loosened until it stops none of `uses`. */
export function requestAllowing(
  entitlements: readonly Pick<InForce, 'name' | 'via'>[],
  uses: readonly Use[],
  circumstances: Circumstances,
): string[] {
  const known = new Map<string, TaggedEdit[]>();
  const editsOf = (name: string) =>
    known.get(name) ?? known.set(name, editsNamed([{ name }], circumstances)).get(name) ?? [];
  const names = new Set(entitlements.map(({ name }) => name));
  // A looser level may stop what the tighter one did not: network.none has no rule on ports.
  for (const use of [...uses, ...uses, ...uses]) {
    for (let round = 0; round < 10; round++) {
      const [name] = stoppedBy(use, [...names].flatMap(editsOf));
      if (!name) break;
      const { replacement, addition } = changeFor(name, use, circumstances);
      if (replacement ?? addition) names.add(replacement ?? addition ?? '');
      if (addition) continue;
      // What includes it would bring it back, unless a writable path has taken the place of a read-only root.
      const { via = '' } = entitlements.find((one) => one.name === name) ?? {};
      if (!pathWrittenBy(replacement)) names.delete(via);
      const [list] = splitName(name);
      const isList = !replacement && circumstances.policy.catalogue.entry(list).traits.repeats === 'allow-list';
      for (const other of names) if (other === name || (isList && splitName(other)[0] === list)) names.delete(other);
    }
  }
  const isImplied = (name: string) => entitlements.some((one) => one.name === name && one.via && names.has(one.via));
  return withoutInnerFolders([...names].filter((name) => !isImplied(name))).sort();
}
