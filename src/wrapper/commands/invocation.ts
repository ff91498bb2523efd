import type { LogTarget, Runtime } from '../../system/runtime.js';
import { stateOf } from '../../system/runtime.js';
import type { Call } from '../argv.js';
import type { AuditFacts } from '../audit.js';
import { type Entitled, entitlementsOf } from '../container.js';

/** One call on its way through the planner. */
export interface Invocation extends Call {
  runtime(): Runtime;
  log: LogTarget;
  /** Filled in as they become known, so that a refusal is logged with all there is. */
  facts: AuditFacts;
  /** From a policy that was loaded anyway; `null` where it names none. */
  auditLog?: string | null;
  /** Set when the call has nothing to do with entitlements, and so is no decision. */
  isPlain?: boolean;
  /** A file that holds what the planner read from stdin, for the runtime to read in its turn. */
  stdin?: string;
}

/** Readies a call for the runtime, or refuses it. */
export type Handler = (call: Invocation) => Promise<void>;

/** The running container that the call is about, unless it has no entitlements and the call is runc's alone. */
export async function entitledContainer(call: Invocation): Promise<Entitled | undefined> {
  const container = entitlementsOf(await stateOf(call.id, call.runtime()));
  if (container) {
    Object.assign(call.facts, { bundle: container.state.bundle, entitlements: container.record.entitlements });
  } else call.isPlain = true;
  return container;
}
