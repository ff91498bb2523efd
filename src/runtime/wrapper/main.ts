// The planner: judges one call of the runtime.
import { AmbiguousInputError, isRefusal, messageOf, Refusal } from '../../core/oci/refusal.js';
import type { Runtime } from '../../system/runtime.js';
import { type Call, Flags, parseCall } from './argv.js';
import { audit, auditLogPath } from './audit.js';
import { runtimeOfCall } from './caller.js';
import type { Handler, Invocation } from './commands/invocation.js';
import type { Command } from './flags.js';
import { reportNote, reportRefusal } from './report.js';
import type { Verdict } from './verdict.js';

const start: Handler = async (call) => (await import('./commands/start.js')).start(call);

/** Each command loads only what it needs. */
const HANDLERS: Record<Command, Handler> = {
  create: start,
  run: start,
  restore: start,
  exec: async (call) => (await import('./commands/exec.js')).exec(call),
  update: async (call) => (await import('./commands/update.js')).update(call),
  checkpoint: async (call) => (await import('./commands/checkpoint.js')).checkpoint(call),
};

export const logOf = (flags: Flags) => ({ path: flags.last('log'), format: flags.last('log-format') });

function reasonOf(error: unknown): string {
  return isRefusal(error)
    ? error.message
    : `the planner failed: ${messageOf(error)}. Run "entitle doctor", and report this`;
}

async function pass(call: Invocation): Promise<void> {
  const logged = async (reason?: string) => {
    const isAllowedExec = call.command === 'exec' && reason === undefined;
    const path = call.auditLog === undefined ? await auditLogPath(isAllowedExec) : call.auditLog;
    if (path) audit(path, call.facts, reason);
  };
  try {
    await HANDLERS[call.command](call);
    // A decision that cannot be logged is not carried out.
    if (!call.isPassThrough) await logged();
    call.pending?.commit?.();
  } catch (error) {
    call.pending?.abandon();
    try {
      await logged(reasonOf(error));
    } catch {
      // The first cause is the one to show, even if the log fails too.
    }
    throw error;
  }
  // Only now: Podman reads the log of a failed call as one object.
  const { warnings = [], changes = [] } = call.facts;
  for (const warning of warnings) reportNote(call.log, 'warning', warning);
  if (call.flags.last('debug') !== 'true') return;
  for (const { entitlement, text } of changes) reportNote(call.log, 'debug', `${entitlement} ${text}`);
}

/** The call, or nothing for one that is the runtime's alone. */
async function certainCall(argv: readonly string[], flags: Flags, runtime: () => Runtime): Promise<Call | undefined> {
  try {
    return parseCall(argv, flags);
  } catch (error) {
    if (!(error instanceof AmbiguousInputError)) throw error;
    if (await (await import('./ambiguous-input.js')).callMayHoldEntitlements(argv, runtime())) throw error;
    return undefined;
  }
}

/**
 * The verdict on a call, given as the real runtime's path and then the caller's arguments.
 * `unfit` says why this program can judge nothing, if so.
 */
export async function verdictOn([runtime = '', ...argv]: readonly string[], unfit?: string): Promise<Verdict> {
  const flags = new Flags();
  const runtimeOf = () => runtimeOfCall(runtime, flags);
  try {
    const parsed = await certainCall(argv, flags, runtimeOf);
    if (!parsed) return { go: true };
    if (unfit) throw new Refusal(unfit);
    const facts = { command: parsed.command, container: parsed.id };
    const call: Invocation = {
      ...parsed,
      facts,
      log: logOf(flags),
      runtimePath: runtime,
      runtime: runtimeOf,
      amended: {},
    };
    await pass(call);
    return { go: true, ...call.amended };
  } catch (error) {
    reportRefusal(logOf(flags), reasonOf(error));
    return { go: false };
  }
}
