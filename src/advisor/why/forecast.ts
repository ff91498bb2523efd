// What a list does to a workload besides stopping a use, which only a forecast has to foresee.
import { editsOfKind, type TaggedEdit } from '../../core/edits/edit.js';
import { MASKED_PATHS } from '../../core/entitlements/catalogue/usual-paths.js';
import { folderOf, lastPartOf } from '../../core/oci/paths.js';
import { describeUse } from '../../evidence/describe.js';
import { destinationOf } from '../../evidence/edit-index.js';
import type { Entry } from '../../evidence/history.js';
import { scratchOf } from '../../evidence/places.js';
import { isKeptWritable, itemsAllowing } from '../../evidence/stops.js';

export const MADE_IN_ADVANCE =
  'the wrapper makes a listed folder in advance, and most programs accept that it is there (EEXIST)';

/** The making of a folder that the list itself names, as the write to the folder above that it would take. */
export function madeInAdvance(entry: Entry, edits: readonly TaggedEdit[]): Entry | undefined {
  if (entry.kind !== 'write' || entry.access?.verb !== 'create') return undefined;
  const { subject, access } = entry;
  const isListed = editsOfKind(edits, 'keep-writable').some(({ path }) => path === subject);
  return isListed && lastPartOf(access.path) === lastPartOf(subject)
    ? { ...entry, subject: folderOf(subject) }
    : undefined;
}

/** What a history cannot tell of these edits, each to follow "It did not see". */
export function beyondHistory(entries: readonly Entry[], edits: readonly TaggedEdit[]): string[] {
  const inner = editsOfKind(edits, 'keep-writable')
    .map(({ path }) => path)
    .filter((path) => scratchOf(folderOf(path)) || isKeptWritable(folderOf(path), edits));
  const unchecked = entries.filter((entry) => {
    const items = entry.kind === 'destination' ? itemsAllowing(entry, edits) : [];
    const [{ scheme } = {}] = destinationOf(entry.subject);
    return items.length > 0 && items.every((item) => item.scheme && item.scheme !== scheme);
  });
  // Engines hide the usual paths anyway.
  const hidden = [
    ...editsOfKind(edits, 'mask-paths').flatMap(({ paths }) => paths.filter((path) => !MASKED_PATHS.includes(path))),
    ...(editsOfKind(edits, 'standard-devices').length ? ['an added device'] : []),
  ];
  const reads = hidden.length ? `whether it reads ${[...new Set(hidden)].join(' or ')}, ` : '';
  return [
    ...inner.map(
      (path) => `whether it minds that the wrapper makes ${path} in advance, as a folder, if the image lacks it`,
    ),
    ...new Set(unchecked.map((entry) => `whether it speaks the listed protocol when it has to ${describeUse(entry)}`)),
    `${reads}whether it would reach a ceiling, or what it asks of the engine's API`,
  ];
}
