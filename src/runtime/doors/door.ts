import type { Call } from '../argv.js';
import type { AuditFacts } from '../audit.js';
import type { Runtime } from '../container.js';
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
