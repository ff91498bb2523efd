// Sorts what one container was seen to do into uses and denials, and adds them to a history.
import type { TaggedEdit } from '../../edits/edit.js';
import type { Catalogue } from '../../entitlements/lookup.js';
import type { InForce } from '../../plan/plan.js';
import type { HistoryWriter } from '../../watch/history.js';
import type { ObservedAccess } from '../../watch/use.js';
import { editsNamed } from '../cancelled.js';
import { stoppedBy } from '../verdict.js';

export class DenialCollector {
  readonly #edits: TaggedEdit[];

  /** `denied` hears of each denial, with the entitlements behind it. */
  constructor(
    entitlements: readonly InForce[],
    catalogue: Catalogue,
    private readonly writer: HistoryWriter,
    private readonly denied?: (observed: ObservedAccess, by: string[]) => void,
  ) {
    this.#edits = editsNamed(entitlements, catalogue);
  }

  add = (observed: ObservedAccess): void => {
    const { outcome, program, count, ...use } = observed;
    const by = outcome === 'worked' ? [] : stoppedBy(use, this.#edits);
    // A name counts as used once something connects to it.
    if (!by.length && (outcome === 'failed' || use.kind === 'lookup')) return;
    this.writer.add({ ...use, by: by.length ? by : undefined }, { program, count, isDenied: by.length > 0 });
    if (by.length) this.denied?.(observed, by);
  };
}
