// Judging uses against audit lists, by the function that tells a denial and a forecast too.
import { editsOfKind, type TaggedEdit } from '../core/edits/edit.js';
import { type AuditList, underAudit } from '../core/plan/audit-lists.js';
import { editsNamed } from '../core/plan/named.js';
import type { InForce } from '../core/plan/plan.js';
import type { Circumstances } from '../core/policy/select.js';
import { indexOf } from './edit-index.js';
import type { History, Quiet } from './history.js';
import { scratchOf } from './places.js';
import { isOnProgramList, stoppedBy } from './stops.js';
import { capabilitiesIn, type Use } from './use.js';

/** A service that has been watched for a week has shown what it does weekly. */
export const LONG_ENOUGH = 7 * 86_400;

/**
 * Whether a list names a use that it could not allow if it were enforced: a new program on its list of programs, or a kept
 * capability that network.allow forbids. Otherwise a workload with one such use could only have findings all day, or no audit.
 */
export function isExcepted(use: Use, by: readonly string[], edits: readonly TaggedEdit[]): boolean {
  if (use.kind === 'program' || use.kind === 'library') {
    // Runtimes unpack libraries into /tmp under random names, and intruders drop their programs there.
    const isOnlyScratch = use.kind === 'program' && indexOf(edits).executable.has(scratchOf(use.subject) ?? '');
    return isOnlyScratch ? indexOf(edits).executable.has(use.subject) : isOnProgramList(use, edits);
  }
  const [capability] = capabilitiesIn(use);
  return (
    capability !== undefined &&
    by.every((name) => name.startsWith('network.allow=')) &&
    editsOfKind(edits, 'keep-capabilities').some(
      ({ from, capabilities }) => from.startsWith('security.keep=') && capabilities.includes(capability),
    )
  );
}

/** The entitlements for which a use is a finding. `edits` are those of the list and of what is enforced beside it. */
export function findingOf(use: Use, edits: readonly TaggedEdit[], isAudited: (name: string) => boolean = () => true) {
  const stopping = stoppedBy(use, edits).filter(isAudited);
  return { by: stopping.length && isExcepted(use, stopping, edits) ? [] : stopping, wouldBreak: stopping.length > 0 };
}

/** Judges uses by a list, as if that were enforced beside `enforced`. */
export function judgeFor(names: readonly string[], enforced: readonly InForce[], circumstances: Circumstances) {
  const { audited, inherited } = underAudit(names, enforced, circumstances);
  const edits = editsNamed([...audited, ...inherited], circumstances);
  const own = new Set(audited.map(({ name }) => name));
  return (use: Use) => findingOf(use, edits, (name) => own.has(name));
}

export const quietOf = ({ quiet }: History, { names }: Pick<AuditList, 'names'>): Quiet | undefined =>
  quiet?.find(({ list }) => list === names.join());

export const isProven = (quiet?: Quiet) => (quiet?.provenSeconds ?? 0) >= LONG_ENOUGH;
