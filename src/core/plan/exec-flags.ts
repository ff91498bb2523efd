// `exec` with flags and no process file, as people type it. Engines always pass a file.
import { type TaggedEdit, widens } from '../edits/edit.js';
import type { ProcessHost } from '../edits/host.js';
import { cloneJson } from '../oci/json-value.js';
import { Refusal } from '../oci/refusal.js';
import type { Process } from '../oci/spec.js';
import { applyToProcess, processEdits } from './exec.js';
import type { ContainerRecord } from './record.js';

/** What `runc exec` makes of the bundle's process by its flags. */
export interface ExecFlags {
  capabilities: string[];
  cwd?: string;
  env: string[];
  terminal: boolean;
  label?: string;
  gid?: number;
  groups: number[];
  noNewPrivileges?: boolean;
  apparmor?: string;
  uid?: number;
}

/** A flag is the caller's express wish, so one against an entitlement is refused and not quietly cut down. */
export function checkExecFlags(base: Process, flags: ExecFlags, record: ContainerRecord, host: ProcessHost): void {
  const edits = processEdits(record);
  const against = (process: Process, ...kinds: TaggedEdit['kind'][]) => {
    const relevant = edits.filter((edit) => kinds.includes(edit.kind) || widens(edit));
    const granted = applyToProcess(process, relevant.filter(widens), record, host).process;
    return applyToProcess(granted, relevant, record, host).changes[0]?.entitlement;
  };
  const refuse = (flag: string, entitlement: string | undefined) => {
    if (entitlement) throw new Refusal(`${flag} goes against the container's entitlement ${entitlement}. Leave it out`);
  };
  const capabilityKinds = ['forbid-capabilities', 'keep-capabilities', 'shed-capabilities'] as const;

  for (const name of flags.capabilities) {
    refuse(`--cap ${name}`, against({ capabilities: { bounding: [name] } }, ...capabilityKinds));
  }
  if (flags.noNewPrivileges === false) refuse('--no-new-privs=false', against({}, 'no-new-privileges'));
  if (flags.apparmor && flags.apparmor !== record.apparmor?.label) refuse('--apparmor', record.apparmor?.from);
  against({ user: { uid: flags.uid ?? base.user?.uid } }, 'refuse-root');

  // runc starts from config.json as it is now, which may have been edited or reverted since `create`.
  const otherProfile = base.apparmorProfile && record.apparmor?.label && base.apparmorProfile !== record.apparmor.label;
  const undone = otherProfile
    ? record.apparmor?.from
    : against(base, ...capabilityKinds, 'no-new-privileges', 'ceiling');
  if (!undone) return;
  throw new Refusal(
    `the bundle's config.json has changed since this container started, and no longer keeps ${undone}. ` +
      'Use exec --process FILE, or start the container anew',
  );
}

/** The process that runc makes of the container's own and the flags. crun would start from nothing, as root. */
export function processOfFlags(base: Process, flags: ExecFlags, args: string[]): Process {
  const process = { ...cloneJson(base), args, terminal: flags.terminal, env: [...(base.env ?? []), ...flags.env] };
  const { uid = base.user?.uid, gid = base.user?.gid, groups, capabilities, noNewPrivileges } = flags;
  const additionalGids = [...(base.user?.additionalGids ?? []), ...groups];
  process.user = { ...base.user, uid: uid ?? 0, gid: gid ?? 0, additionalGids };
  if (flags.cwd) process.cwd = flags.cwd;
  if (flags.label) process.selinuxLabel = flags.label;
  if (flags.apparmor) process.apparmorProfile = flags.apparmor;
  if (noNewPrivileges !== undefined) process.noNewPrivileges = noNewPrivileges;
  if (!capabilities.length) return process;
  const sets = { ...base.capabilities };
  for (const set of [
    'bounding',
    'effective',
    'permitted',
    ...(sets.inheritable ? ['ambient' as const] : []),
  ] as const) {
    sets[set] = [...(sets[set] ?? []), ...capabilities];
  }
  return { ...process, capabilities: sets };
}
