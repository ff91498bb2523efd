import type { Call } from '../argv.js';
import type { AuditFacts } from '../audit.js';
import { type Entitled, entitlementsOf, type Runtime, stateOf } from '../container.js';
import type { LogTarget } from '../report.js';

/** One call on its way through the engine. */
export interface Visit extends Call {
  runtime(): Runtime;
  log: LogTarget;
  /** Filled in as they become known, so that a refusal is logged with all there is. */
  facts: AuditFacts;
  /** From a policy that was loaded anyway; `null` where it names none. */
  auditLog?: string | null;
  /** Set when the call has nothing to do with entitlements, and so is no decision. */
  isPlain?: boolean;
  /** A file that holds what the engine read from stdin, for the runtime to read in its turn. */
  stdin?: string;
}

/** Readies a call for the runtime, or refuses it. */
export type Door = (visit: Visit) => Promise<void>;

/** The running container that the call is about, unless it has no entitlements and the call is runc's alone. */
export async function entitledContainer(visit: Visit): Promise<Entitled | undefined> {
  const container = entitlementsOf(await stateOf(visit.id, visit.runtime()));
  if (container) {
    Object.assign(visit.facts, { bundle: container.state.bundle, entitlements: container.record.entitlements });
  } else visit.isPlain = true;
  return container;
}
