// The smallest change to a request that allows a use, and the one request that allows many.

import { type TaggedEdit, widens } from '../core/edits/edit.js';
import { allowing } from '../core/entitlements/catalogue/egress.js';
import { pathWrittenBy, running, writing } from '../core/entitlements/catalogue/filesystem.js';
import { keeping, keptBy } from '../core/entitlements/catalogue/keep.js';
import { type Entitlement, slotOf } from '../core/entitlements/entitlement.js';
import { namesOf, splitName } from '../core/entitlements/name.js';
import { isUtf8, outermost } from '../core/oci/paths.js';
import { editsNamed } from '../core/plan/named.js';
import type { InForce } from '../core/plan/plan.js';
import type { Circumstances } from '../core/policy/select.js';
import { findingOf } from '../evidence/audit.js';
import { destinationOf } from '../evidence/edit-index.js';
import { stoppedBy } from '../evidence/stops.js';
import { capabilitiesIn, IN_MEMORY, isMove, type Use } from '../evidence/use.js';

/** A round changes each entitlement once, and a list of capabilities may have to grow by one at a time. */
const MOST_ROUNDS = 64;

/** What to do about one entitlement. With neither field, it is taken out. */
interface Change {
  /** It gives way to this one. */
  replacement?: string;
  /** It is one item of a list, which also needs this one. */
  addition?: string;
}

/** `isAudit`: the request is an audit list, which can name a new program. */
export type Setting = Circumstances & { isAudit?: boolean };

/** A connection that was refused never said whether it is TLS, and a lookup never says. The narrowest guess is that it is. */
export function narrowestFor(use: Use & { isDenied?: boolean }): string {
  const [{ place, ports, scheme } = { place: undefined, ports: undefined, scheme: undefined }] = destinationOf(
    use.subject,
  );
  const mayBeTls = use.kind === 'lookup' || (use.kind === 'destination' && use.isDenied && ports?.[0] === 443);
  return typeof place === 'string' && !scheme && mayBeTls ? `https://${place}` : use.subject;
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

function changeFor(name: string, use: Use, circumstances: Setting): Change {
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
    return listing(allowing([narrowestFor(use)]));
  const isNameable = subject !== IN_MEMORY && isUtf8(subject) && (kind === 'program' || kind === 'library');
  if (slot === 'security.fs-exec' && isNameable) return listing(running([subject]));
  if (slot === 'security.fs-no-new-programs' && isNameable && circumstances.isAudit)
    return { addition: running([subject])[0] };
  if (slot === 'engine.api' && kind === 'api')
    return use.needs || value === 'none' ? listing([use.needs ?? 'engine.api=info:read']) : {};
  if (entry.domain === 'resources' && kind === 'ceiling')
    return { replacement: name.replace(/(?<==)[\d.]+/, (amount) => String(Number(amount) * 2)) };
  return { replacement: looserLevel(entry, use, circumstances) };
}

export function remedyFor(use: Use, by: readonly string[], circumstances: Setting): string {
  const [first, file] = splitName(by[0] ?? '');
  if (first === 'apparmor.profile') return `allow it in the file apparmor/${file}.toml, beside the policy`;
  // The items of a list all call for the same change.
  const names = [...new Map(by.map((name) => [splitName(name)[0], name])).values()];
  const changes = names
    .map((name) => changeFor(name, use, circumstances))
    .map(({ replacement, addition }) => replacement ?? addition);
  const added = [...new Set(changes.filter(Boolean))].map((name) =>
    use.kind === 'ceiling' ? `a higher ceiling, such as ${name}` : name,
  );
  const removed = namesOf(by).filter((_, index) => !changes[index]);
  const parts = [
    added.length && `with ${added.join(' and ')}`,
    removed.length && `by taking out ${removed.join(' and ')}`,
  ];
  const why = isMove(use)
    ? 'each writable folder is a mount, and between two mounts this fails with EXDEV (cross-device link); '
    : '';
  const port =
    use.kind === 'lookup' && added.length ? `, or if that is no web site with network.allow=${use.subject}:PORT` : '';
  return `${why}allow it ${parts.filter(Boolean).join(', and ')}${port}`;
}

/** A folder needs no item of its own below another that is writable. */
function withoutInnerFolders(names: readonly string[]): string[] {
  const outer = new Set(outermost(names.flatMap((name) => pathWrittenBy(name) ?? [])));
  return names.filter((name) => !pathWrittenBy(name) || outer.has(pathWrittenBy(name) ?? ''));
}

/** `entitlements` as one request, loosened until it stops none of `uses`. */
export function requestAllowing(
  entitlements: readonly Pick<InForce, 'name' | 'via'>[],
  uses: readonly Use[],
  circumstances: Setting,
): string[] {
  const known = new Map<string, TaggedEdit[]>();
  const editsOf = (name: string) =>
    known.get(name) ?? known.set(name, editsNamed([{ name }], circumstances)).get(name) ?? [];
  const names = new Set(entitlements.map(({ name }) => name));
  const { isAudit } = circumstances;
  const dropList = (list: string) => {
    for (const other of names) if (splitName(other)[0] === list) names.delete(other);
  };
  function loosen(name: string, use: Use): void {
    const { replacement, addition } = changeFor(name, use, circumstances);
    if (addition) {
      names.delete(`${splitName(addition)[0]}=none`);
      names.add(addition);
      return;
    }
    // What includes it would bring it back, unless a writable path has taken the place of a read-only root.
    const { via } = entitlements.find((one) => one.name === name) ?? {};
    if (via && !pathWrittenBy(replacement)) dropList(splitName(via)[0]);
    const isList = circumstances.policy.catalogue.entry(splitName(name)[0]).traits.repeats === 'allow-list';
    if (isList && !replacement) dropList(splitName(name)[0]);
    names.delete(name);
    if (replacement) names.add(replacement);
  }
  // A connection's item allows its lookup too. A looser level may stop what the tighter one did not, so this goes in rounds.
  for (const some of [uses.filter(({ kind }) => kind !== 'lookup'), uses])
    for (let [round, before] = [0, '']; round < MOST_ROUNDS && before !== [...names].join(); round++) {
      before = [...names].join();
      const edits = [...names].flatMap(editsOf);
      for (const use of some) {
        const [name] = isAudit ? findingOf(use, edits).by : stoppedBy(use, edits);
        if (name && names.has(name)) loosen(name, use);
      }
    }
  const implied = new Set(entitlements.filter(({ via }) => via && names.has(via)).map(({ name }) => name));
  return withoutInnerFolders([...names].filter((name) => !implied.has(name))).sort();
}
