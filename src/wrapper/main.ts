// The engine: judges one call of the runtime, and tells the launcher "go" or "refused" on the last line of stdout.
import { writeSync } from 'node:fs';
import { isRefusal, messageOf, Refusal } from '../oci/refusal.js';
import { discard } from '../system/files.js';
import { Flags, parseCall } from './argv.js';
import { audit } from './audit.js';
import type { Door, Visit } from './commands/invocation.js';
import { start } from './commands/start.js';
import { runtimeOfCall } from './container.js';
import type { Command } from './flags.js';
import { auditLogPath } from './policy-file.js';
import { reportNote, reportRefusal } from './report.js';

/** A start sets up nothing that only another door needs. */
const DOORS: Record<Command, Door> = {
  create: start,
  run: start,
  restore: start,
  exec: async (visit) => (await import('./commands/exec.js')).exec(visit),
  update: async (visit) => (await import('./commands/update.js')).update(visit),
  checkpoint: async (visit) => (await import('./commands/checkpoint.js')).checkpoint(visit),
};

const logOf = (flags: Flags) => ({ path: flags.last('log'), format: flags.last('log-format') });

function reasonOf(error: unknown): string {
  return isRefusal(error)
    ? error.message
    : `the engine failed: ${messageOf(error)}. Run "entitle doctor", and report this`;
}

async function pass(visit: Visit): Promise<void> {
  const logged = (reason?: string) => {
    const path = visit.auditLog === undefined ? auditLogPath() : visit.auditLog;
    return path ? audit(path, visit.facts, reason) : undefined;
  };
  try {
    await DOORS[visit.command](visit);
    // A decision that cannot be logged is not carried out.
    if (!visit.isPlain) await logged();
  } catch (error) {
    if (visit.stdin) discard(visit.stdin);
    // The first cause is the one to show, even if the log fails too.
    await logged(reasonOf(error))?.catch(() => {});
    throw error;
  }
  // Only now: Podman reads the log of a failed call as one object.
  const { warnings = [], changes = [] } = visit.facts;
  for (const warning of warnings) reportNote(visit.log, 'warning', warning);
  if (visit.flags.last('debug') !== 'true') return;
  for (const { entitlement, text } of changes) reportNote(visit.log, 'debug', `${entitlement} ${text}`);
}

async function verdictOn([runtime = '', ...argv]: readonly string[]): Promise<string> {
  const flags = new Flags();
  try {
    const call = parseCall(argv, flags);
    if (!call) return 'go';
    if (Number.parseInt(process.versions.node, 10) < 20) {
      throw new Refusal(
        `${process.execPath} is older than Node 20. Upgrade it, or set ENTITLED_RUNC_NODE to a newer one`,
      );
    }
    const facts = { command: call.command, container: call.id };
    const visit: Visit = { ...call, facts, log: logOf(flags), runtime: () => runtimeOfCall(runtime, flags) };
    await pass(visit);
    return visit.stdin ? `go ${visit.stdin}` : 'go';
  } catch (error) {
    reportRefusal(logOf(flags), reasonOf(error));
    return 'refused';
  }
}

/** `args` are the real runtime's path, then the caller's arguments. */
export async function runEngine(args: readonly string[]): Promise<never> {
  // A plugin's stray failure ends the engine without a verdict, which the launcher refuses.
  process.on('uncaughtException', () => process.exit(1));
  writeSync(1, `\n${await verdictOn(args)}\n`);
  // Every write was synchronous, so there is nothing for an orderly shutdown to finish.
  return (process as unknown as { reallyExit(code: number): never }).reallyExit(0);
}
