// AppArmor's denials, which only the kernel's log tells.
import { execFile } from 'node:child_process';
import { createReadStream } from 'node:fs';
import { stat } from 'node:fs/promises';
import { text } from 'node:stream/consumers';
import { promisify } from 'node:util';
import { BUILT_INS } from '../core/entitlements/catalogue/index.js';
import { splitName } from '../core/entitlements/name.js';
import type { ObservedAccess } from '../evidence/use.js';
import { readDenial } from '../runtime/apparmor/denials.js';
import { storedText } from '../runtime/apparmor/usage.js';

const AUDIT_LOG = '/var/log/audit/audit.log';
const MOST_BYTES = 32 * 2 ** 20;

/** The newest whole lines of a log, which may have grown to any size. Empty where it cannot be read. */
export async function endOfLog(path: string, bytes = MOST_BYTES): Promise<string> {
  try {
    const start = Math.max(0, (await stat(path)).size - bytes);
    const end = await text(createReadStream(path, { start }));
    return start ? end.slice(end.indexOf('\n') + 1) : end;
  } catch {
    return '';
  }
}

/** Nothing where this user may not read it. `bytes` is how much of auditd's log to read. */
export async function readKernelLog(bytes?: number): Promise<string | undefined> {
  const own = await promisify(execFile)('dmesg', { maxBuffer: MOST_BYTES }).catch(() => undefined);
  // Where auditd runs, it gets the lines in place of the kernel's log.
  return own && `${own.stdout}\n${await endOfLog(AUDIT_LOG, bytes)}`;
}

/** When a line was logged, in milliseconds. */
export const timeOfLine = (line: string) => Number(/\baudit\(([\d.]+):/.exec(line)?.[1]) * 1000;

/** The denial in a line, if it is by a rule of the host's own. */
export function accessInLine(line: string): ObservedAccess | undefined {
  const denial = readDenial(line, storedText);
  if (!denial?.stopped || !denial.entitlement) return undefined;
  const { program, verb, object, entitlement } = denial;
  const [name] = splitName(entitlement);
  // The built-in rules repeat what a capability or a mount stops, and the call itself has a better remedy for that.
  if (name !== 'apparmor.profile' && BUILT_INS.some((one) => one.name === name)) return undefined;
  const subject = `${verb === 'write' ? 'write to' : verb} ${object}`;
  return { kind: 'apparmor', subject, by: [entitlement], program, count: 1, outcome: 'failed' };
}
