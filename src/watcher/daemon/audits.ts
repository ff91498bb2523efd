// One container's audit lists: what they would stop, and for how long they have had no finding.
import { whyHarmless } from '../../advisor/known-programs.js';
import type { Spec } from '../../core/oci/spec.js';
import { auditOf } from '../../core/plan/audit-lists.js';
import type { InForce } from '../../core/plan/plan.js';
import type { Circumstances } from '../../core/policy/select.js';
import { judgeFor } from '../../evidence/audit.js';
import type { HistoryWriter, Run } from '../../evidence/history.js';
import type { ObservedAccess, Use } from '../../evidence/use.js';

export class Audits {
  readonly problems: string[];
  readonly #lists;
  #counted = Date.now();

  constructor(
    spec: Spec,
    enforced: readonly InForce[],
    circumstances: Circumstances,
    private readonly writer: HistoryWriter,
    private readonly run: Run,
  ) {
    const { lists, problems } = auditOf(spec, circumstances);
    this.problems = problems;
    this.#lists = lists.map((list) => ({ list, judge: judgeFor(list.names, enforced, circumstances) }));
    const isSame = JSON.stringify(run.audit ?? []) === JSON.stringify(lists);
    if (!isSame)
      Object.assign(run, lists.length ? { audit: lists, findings: 0 } : { audit: undefined, findings: undefined });
    run.findings ??= lists.length ? 0 : undefined;
  }

  /** The audited entitlements that would stop a use. */
  judge(use: Use, observed: ObservedAccess): string[] {
    const judged = this.#lists.map(({ list, judge }) => ({ list, ...judge(use) }));
    const stopping = judged.filter(({ wouldBreak }) => wouldBreak);
    if (!whyHarmless(observed)) {
      if (stopping.some(({ by }) => by.length)) this.run.findings = (this.run.findings ?? 0) + observed.count;
      for (const { list, by } of stopping)
        Object.assign(this.writer.quiet(list), { provenSeconds: 0 }, by.length > 0 && { seconds: 0, last: Date.now() });
    }
    return [...new Set(stopping.flatMap(({ by }) => by))];
  }

  /** Counts the time up to now. `sight`: all was seen in it, some kinds of use could not be, or events were lost. */
  tick(sight: 'full' | 'partial' | 'lossy'): void {
    const now = Date.now();
    for (const { list } of this.#lists) {
      const quiet = this.writer.quiet(list);
      // Replicas that run side by side count their time once.
      const seconds = Math.max(0, now - Math.max(quiet.last, this.#counted)) / 1000;
      quiet.seconds += seconds;
      if (sight !== 'partial') quiet.provenSeconds = sight === 'full' ? quiet.provenSeconds + seconds : 0;
      quiet.last = now;
    }
    this.#counted = now;
  }
}
