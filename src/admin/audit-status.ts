// A container's audit lists, and how they have fared.
import type { Spec } from '../core/oci/spec.js';
import { type AuditList, auditOf } from '../core/plan/audit-lists.js';
import { podOf } from '../core/policy/pod.js';
import type { Policy } from '../core/policy/policy.js';
import { isProven, quietOf } from '../evidence/audit.js';
import type { History, Run } from '../evidence/history.js';
import { onThisHost } from '../workload/input.js';

export interface AuditStatus {
  /** `quietSeconds` is missing where no watcher has judged the list. `isProven`: for long enough to enforce it. */
  lists: (AuditList & { quietSeconds?: number; isProven?: boolean })[];
  problems: string[];
  findings?: number;
}

/** As much of a container's spec as says what it asks for. */
export interface Asking {
  spec: Spec;
  id: string;
  bundle?: string;
}

/** Nothing for a container that has no audit list, and no try at one. */
export function auditStatus(
  { spec, ...place }: Asking,
  policy: Policy,
  known?: { history: History; run: Run },
): AuditStatus | undefined {
  const { lists, problems } = auditOf(spec, { ...onThisHost(policy), pod: podOf(spec, place) });
  const withQuiet = (list: AuditList) => {
    const quiet = known && quietOf(known.history, list);
    return quiet ? { ...list, quietSeconds: Math.floor(quiet.seconds), isProven: isProven(quiet) } : list;
  };
  return lists.length || problems.length
    ? { lists: lists.map(withQuiet), problems, findings: known?.run.findings }
    : undefined;
}
