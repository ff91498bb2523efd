import type { Change } from '../../core/edits/steps.js';
import { isRefusal, within } from '../../core/oci/refusal.js';
import type { InForce } from '../../core/plan/plan.js';
import { auditLogWithoutParsing } from '../../core/policy/audit-log.js';
import type { Pod } from '../../core/policy/pod.js';
import type { Requests } from '../../core/policy/requests.js';
import { decodeText } from '../../core/policy/text.js';
import { appendLine, codeOf, makeFolder } from '../../system/files.js';
import { machine } from '../../system/machine.js';
import { isRootless } from '../../system/proc.js';
import { userStateFolder } from '../../system/state-folder.js';
import { readTrusted } from '../../system/trust.js';
import { locatePolicy } from './policy-place.js';

/** What is known of a call so far. It has no place for the container's environment or arguments. */
export interface AuditFacts {
  command: string;
  container: string;
  bundle?: string;
  pod?: Pod;
  requests?: Requests;
  entitlements?: InForce[];
  changes?: Change[];
  warnings?: string[];
  /** For a line of the watcher's. */
  event?: object;
}

/** Only root can write the host's log, so that nobody can forge a line of it. A rootless user gets a log of their own. */
function append(path: string, line: string): void {
  try {
    appendLine(path, line);
  } catch (error) {
    const folder = /^E(?:ACCES|PERM|ROFS|NOENT)$/.test(codeOf(error) ?? '') && isRootless() && userStateFolder();
    if (!folder) throw error;
    makeFolder(folder, 0o700);
    appendLine(`${folder}/audit.jsonl`, line, 0o600);
  }
}

/** Appends one line. One with a `reason` is a warning, and as a rule a refusal. */
export function audit(path: string, facts: AuditFacts, reason?: string, isRefused = reason !== undefined): void {
  const [level, decision] = [reason === undefined ? 'info' : 'warn', isRefused ? 'refused' : 'allowed'];
  const line = JSON.stringify({ level, time: new Date().toISOString(), uid: machine.uid, decision, ...facts, reason });
  // One append for each line, so that lines from many starts never mix.
  within('the audit log', () => append(path, `${line}\n`));
}

/** The audit log for a call, as far as the policy can be read. A broken policy must not block a running container's exec. */
export async function auditLogPath(isAllowedExec = false): Promise<string | undefined> {
  try {
    const { path, applies } = locatePolicy(machine.env.ENTITLED_RUNC_POLICY);
    if (!applies) return undefined;
    const text = decodeText(readTrusted(path));
    const { 'audit-log': value, 'log-allowed-execs': logsExecs } =
      auditLogWithoutParsing(text) ?? (await import('../../core/policy/toml-file.js')).parseToml(text, path);
    if (isAllowedExec && logsExecs === false) return undefined;
    return typeof value === 'string' && value.startsWith('/') ? value : undefined;
  } catch (error) {
    if (isRefusal(error)) return undefined;
    throw error;
  }
}
