// Judging uses against audit lists, by the function that tells a denial and a forecast too.
import { type AuditList, underAudit } from '../core/plan/audit-lists.js';
import { editsNamed } from '../core/plan/named.js';
import type { InForce } from '../core/plan/plan.js';
import type { Circumstances } from '../core/policy/select.js';
import type { History, Quiet } from './history.js';
import { stoppedBy } from './stops.js';
import type { Use } from './use.js';

/** A service that has been watched for a week has shown what it does weekly. */
export const LONG_ENOUGH = 7 * 86_400;

/** Gives the entitlements of the list that would stop a use, if the list were enforced beside `enforced`. */
export function judgeFor(names: readonly string[], enforced: readonly InForce[], circumstances: Circumstances) {
  const { audited, inherited } = underAudit(names, enforced, circumstances);
  const edits = editsNamed([...audited, ...inherited], circumstances);
  const own = new Set(audited.map(({ name }) => name));
  return (use: Use) => stoppedBy(use, edits).filter((name) => own.has(name));
}

export const quietOf = ({ quiet }: History, { names }: Pick<AuditList, 'names'>): Quiet | undefined =>
  quiet?.find(({ list }) => list === names.join());

export const isProven = (quiet?: Quiet) => (quiet?.provenSeconds ?? 0) >= LONG_ENOUGH;
