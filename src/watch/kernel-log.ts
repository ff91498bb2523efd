// What only the kernel's log tells: AppArmor's denials, and kills for want of memory.
import { createReadStream } from 'node:fs';
import { stat } from 'node:fs/promises';
import { text } from 'node:stream/consumers';
import { execa } from 'execa';
import { readDenial } from '../../apparmor/denials.js';
import { storedText } from '../../apparmor/usage.js';
import { BUILT_INS } from '../../entitlements/catalogue/index.js';
import { splitName } from '../../entitlements/name.js';
import { blameCeiling } from './ceilings.js';
import type { Stopped, WatchedContainer } from './container.js';

const AUDIT_LOG = '/var/log/audit/audit.log';
const MOST_BYTES = 32 * 2 ** 20;

const VERBS: Record<string, string> = {
  using: 'use',
  writing: 'write to',
  running: 'run',
  tracing: 'trace',
  signalling: 'signal',
};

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

/** Nothing where this user may not read it. */
export async function readKernelLog(): Promise<string | undefined> {
  const { stdout, failed } = await execa('dmesg', { reject: false, stdin: 'ignore' });
  // Where auditd runs, it gets the lines in place of the kernel's log.
  return failed ? undefined : `${stdout}\n${await endOfLog(AUDIT_LOG)}`;
}

/** `pids` are the container's processes. */
export function blameInLog(lines: readonly string[], pids: ReadonlySet<number>, watched: WatchedContainer): Stopped[] {
  const own = lines.filter((line) => pids.has(Number(/\bpid=(\d+)/.exec(line)?.[1])));
  return own.flatMap((line): Stopped[] => {
    const killed = /oom-kill:constraint=CONSTRAINT_MEMCG.*,task=(.*),pid=/.exec(line)?.[1];
    const verdict = killed ? blameCeiling('memory', OUT_OF_MEMORY, watched) : undefined;
    if (killed && verdict) return [{ program: killed, ...verdict }];
    const denial = readDenial(line, storedText);
    if (!denial?.stopped || !denial.entitlement) return [];
    const { program, action, entitlement } = denial;
    const file = /^apparmor\.profile=(.*)/.exec(entitlement)?.[1];
    // The built-in rules repeat what a capability or a mount stops, and the trace has a better remedy for that.
    if (!file && BUILT_INS.some(({ name }) => name === splitName(entitlement)[0])) return [];
    const remedy = file
      ? `allow it in the file apparmor/${file}.toml, beside the policy`
      : `allow it by taking out ${entitlement}`;
    return [
      {
        program,
        tried: action.replace(/^\w+ing/, (verb) => VERBS[verb] ?? verb.slice(0, -3)),
        by: [entitlement],
        remedy,
      },
    ];
  });
}

export const OUT_OF_MEMORY = 'get more memory, and was killed';
