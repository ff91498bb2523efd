// Sorts what one container was seen to do into uses, denials and audit findings, and adds them to a history.
import type { TaggedEdit } from '../core/edits/edit.js';
import type { HistoryWriter } from './history.js';
import { stoppedBy } from './stops.js';
import type { ObservedAccess, Use } from './use.js';

export interface Listeners {
  /** Hears of each denial, with the entitlements behind it. */
  denied?(observed: ObservedAccess, by: string[]): void;
  /** Says whether a use that was not denied is an audit finding. `judged` has every name that may have let it through. */
  audit?(judged: Use, observed: ObservedAccess): boolean;
}

/** `edits` are those of its entitlements. */
export function collector(edits: readonly TaggedEdit[], writer: HistoryWriter, { denied, audit }: Listeners = {}) {
  return (observed: ObservedAccess): void => {
    const { outcome, program, count, namesakes = [], origin: _, time: __, ...use } = observed;
    const judged = 'aliases' in use ? { ...use, aliases: [...use.aliases, ...namesakes] } : use;
    const by = outcome === 'worked' ? [] : stoppedBy(judged, edits);
    if (by.length) {
      writer.add({ ...use, by }, { program, count, isDenied: true });
      denied?.(observed, by);
      return;
    }
    if (outcome === 'failed') return;
    const isFinding = audit?.(judged, observed);
    writer.add({ ...use, by: undefined }, { program, count, isDenied: false, ...(isFinding && { findings: count }) });
  };
}
