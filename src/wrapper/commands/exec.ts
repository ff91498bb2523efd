import { sameJson } from '../../oci/json-value.js';
import { stringifyJson } from '../../oci/json-write.js';
import { parseProcess, parseSpec } from '../../oci/read.js';
import { quote, Refusal, within } from '../../oci/refusal.js';
import { checkExecFlags, confineProcess, type ExecFlags, processEdits } from '../../plan/exec.js';
import { localHost } from '../../system/facts.js';
import { readRegular, replaceFile, textOf } from '../../system/files.js';
import type { Flags } from '../argv.js';
import { configPath } from '../bundle/side-files.js';
import { entitledContainer, type Handler } from './invocation.js';

function uidOf(user: string): number {
  const [digits = ''] = user.split(':');
  // runc cuts the number down to 32 bits, so 4294967296 is root.
  if (/^[+-]?\d{1,19}$/.test(digits)) return Number(BigInt.asUintN(32, BigInt(digits)));
  throw new Refusal(`--user ${quote(user)} is not a uid. Write UID or UID:GID in digits`);
}

function execFlags(flags: Flags): ExecFlags {
  const [user, noNewPrivileges] = [flags.last('user'), flags.last('no-new-privs')];
  return {
    // Newer runc splits a value at commas.
    capabilities: (flags.get('cap') ?? []).flatMap((names) => names.split(',')).map((name) => name.trim()),
    noNewPrivileges: noNewPrivileges === undefined ? undefined : /^(?:1|t|true)$/i.test(noNewPrivileges),
    apparmor: flags.last('apparmor'),
    uid: user ? uidOf(user) : undefined,
  };
}

export const exec: Handler = async (call) => {
  const container = await entitledContainer(call);
  if (!container) return;
  const { flags, facts } = call;
  const { record, state } = container;
  if (!processEdits(record).length && !record.apparmor) return;
  const host = localHost(state.bundle);

  const file = flags.last('process');
  if (!file) {
    const path = configPath(state.bundle);
    const text = textOf(readRegular(path));
    return checkExecFlags(within(path, () => parseSpec(text)).process ?? {}, execFlags(flags), record, host);
  }
  const { bytes, stats } = readRegular(file);
  const given = within(file, () => parseProcess(textOf({ bytes })));
  const { process, changes } = confineProcess(given, container, host);
  facts.changes = changes;
  if (!sameJson(process, given)) replaceFile(file, stringifyJson(process), stats, false);
};
