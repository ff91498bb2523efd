// The process of an exec that has flags and no process file.
import type { ProcessHost } from '../../../core/edits/host.js';
import { parseSpec } from '../../../core/oci/read.js';
import { quote, Refusal, within } from '../../../core/oci/refusal.js';
import type { Process } from '../../../core/oci/spec.js';
import { checkExecFlags, type ExecFlags, processOfFlags } from '../../../core/plan/exec-flags.js';
import { readRegular, textOf } from '../../../system/files.js';
import type { Flags } from '../argv.js';
import { configPath } from '../bundle/side-files.js';
import type { Entitled } from '../container.js';
import type { Invocation } from './invocation.js';

function idOf(text: string, flag: string): number {
  // runc cuts the number down to 32 bits, so 4294967296 is root.
  if (/^[+-]?\d{1,19}$/.test(text)) return Number(BigInt.asUintN(32, BigInt(text)));
  throw new Refusal(`--${flag} ${quote(text)} is not an id. Write it in digits`);
}

function execFlags(flags: Flags): ExecFlags {
  const [uid, gid] = flags.last('user')?.split(':') ?? [];
  const isOn = (name: string) => (flags.has(name) ? /^(?:1|t|true)$/i.test(flags.last(name) ?? '') : undefined);
  // Newer runc splits these at commas.
  const items = (name: string) => (flags.get(name) ?? []).flatMap((list) => list.split(',')).map((item) => item.trim());
  return {
    capabilities: items('cap'),
    noNewPrivileges: isOn('no-new-privs'),
    apparmor: flags.last('apparmor'),
    label: flags.last('process-label'),
    cwd: flags.last('cwd'),
    env: flags.get('env') ?? [],
    terminal: isOn('tty') ?? false,
    uid: uid ? idOf(uid, 'user') : undefined,
    gid: gid === undefined ? undefined : idOf(gid, 'user'),
    groups: items('additional-gids').map((id) => idOf(id, 'additional-gids')),
  };
}

export function processByFlags(
  { flags, program }: Invocation,
  { record, state }: Entitled,
  host: ProcessHost,
): Process {
  const path = configPath(state.bundle);
  const text = textOf(readRegular(path));
  const base = within(path, () => parseSpec(text)).process ?? {};
  const given = execFlags(flags);
  checkExecFlags(base, given, record, host);
  return processOfFlags(base, given, program);
}
