// Sorts what one container was seen to do into uses and denials, and adds them to a history.
import type { TaggedEdit } from '../core/edits/edit.js';
import type { HistoryWriter } from './history.js';
import { stoppedBy } from './stops.js';
import type { ObservedAccess } from './use.js';

/** `edits` are those of its entitlements. `denied` hears of each denial, with the entitlements behind it. */
export function collector(
  edits: readonly TaggedEdit[],
  writer: HistoryWriter,
  denied?: (observed: ObservedAccess, by: string[]) => void,
) {
  return (observed: ObservedAccess): void => {
    const { outcome, program, count, namesakes = [], ...use } = observed;
    const judged = 'aliases' in use ? { ...use, aliases: [...use.aliases, ...namesakes] } : use;
    const by = outcome === 'worked' ? [] : stoppedBy(judged, edits);
    // A lookup that got no address is of no use to the workload.
    if (!by.length && (outcome === 'failed' || (use.kind === 'lookup' && outcome === 'unknown'))) return;
    writer.add({ ...use, by: by.length ? by : undefined }, { program, count, isDenied: by.length > 0 });
    if (by.length) denied?.(observed, by);
  };
}
