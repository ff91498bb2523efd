import type { ProcessHost } from '../../edits/host.js';
import { stringifyJson } from '../../oci/json-write.js';
import { parseProcess } from '../../oci/read-process.js';
import { quote, Refusal, within } from '../../oci/refusal.js';
import type { Process } from '../../oci/spec.js';
import { checkExecFlags, confineProcess, type ExecFlags, needsSpec, processOfFlags } from '../../plan/exec.js';
import { restsOnCgroup } from '../../plan/overrides.js';
import { readRegular, replaceFile, textOf } from '../../system/files.js';
import { readInputFile } from '../../system/input-file.js';
import { processFacts } from '../../system/process-facts.js';
import { isCrun } from '../../system/runtime.js';
import type { Flags } from '../argv.js';
import { configPath } from '../bundle/side-files.js';
import type { Entitled } from '../container.js';
import { launcherAddsFlags, outdatedLauncher } from '../verdict.js';
import { entitledContainer, type Handler, type Invocation, substitute } from './invocation.js';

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

async function processByFlags(
  { flags, program }: Invocation,
  { record, state }: Entitled,
  host: ProcessHost,
): Promise<Process> {
  const { parseSpec } = await import('../../oci/read.js');
  const path = configPath(state.bundle);
  const text = textOf(readRegular(path));
  const base = within(path, () => parseSpec(text)).process ?? {};
  const given = execFlags(flags);
  checkExecFlags(base, given, record, host);
  return processOfFlags(base, given, program);
}

/** A launcher from the first release gives the runtime the caller's own arguments, whatever we say. */
async function confineInPlace(call: Invocation, container: Entitled, host: ProcessHost): Promise<void> {
  const file = call.flags.last('process');
  if (!file) {
    await processByFlags(call, container, host);
    if (isCrun(container.state)) throw outdatedLauncher("crun's exec by flags");
    return;
  }
  const content = readRegular(file);
  const given = within(file, () => parseProcess(textOf(content)));
  const { process, changes } = confineProcess(given, container, host);
  call.facts.changes = changes;
  const text = stringifyJson(process);
  if (text !== textOf(content).trim()) replaceFile(file, text, content.stats, false);
}

export const exec: Handler = async (call) => {
  const recorded = await entitledContainer(call);
  if (!recorded) return;
  // Every health check comes this way, and checking the whole spec would be a third of its cost.
  const container = needsSpec(recorded.record) ? (await import('../container.js')).withSpec(recorded) : recorded;
  const { flags, facts } = call;
  const { record } = container;
  const confined = record.edits.find(restsOnCgroup)?.from;
  if (confined && flags.get('cgroup')?.some((path) => path.includes('..'))) {
    throw new Refusal(`--cgroup would leave the cgroup that holds the container to ${confined}. Name one below it`);
  }
  if (!record.edits.length && !record.apparmor) return;
  const host = processFacts();
  if (!launcherAddsFlags()) return confineInPlace(call, container, host);

  const file = flags.last('process');
  // With no program, the runtime has nothing to start and says so.
  if (!file && !call.program.length) return;
  const text = file && readInputFile(file);
  const given = file ? within(file, () => parseProcess(text ?? '')) : await processByFlags(call, container, host);
  const { process, changes } = confineProcess(given, container, host);
  facts.changes = changes;
  substitute(call, 'process', stringifyJson(process));
};
