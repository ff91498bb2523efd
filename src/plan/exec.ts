import { editsOfKind, type TaggedEdit, widens } from '../edits/edit.js';
import type { ProcessHost } from '../edits/host.js';
import { applyProcessEdits } from '../edits/process/apply.js';
import type { Change } from '../edits/steps.js';
import { cloneJson } from '../oci/json-value.js';
import { Refusal } from '../oci/refusal.js';
import { type Int, type Process, type Rlimit, type Spec, toInt } from '../oci/spec.js';
import { refuseOverrides, restsOnCgroup } from './overrides.js';
import type { ContainerRecord, Running } from './record.js';

export function processEdits({ edits }: ContainerRecord): TaggedEdit[] {
  return edits.filter((edit) => !restsOnCgroup(edit) && edit.kind !== 'all-devices');
}

function applyToProcess(process: Process, edits: TaggedEdit[], record: ContainerRecord, host: ProcessHost) {
  // Inside the container, the record's uid is root; its user namespace was accounted for at `create`.
  const inside: ProcessHost = {
    ...host,
    rootUid: () => record.rootUid,
    ...(record.userNamespace && {
      capabilities: () => editsOfKind(edits, 'grant-capabilities').flatMap((edit) => edit.capabilities),
    }),
  };
  return applyProcessEdits(process, edits, inside);
}

/** A process that names no open-files limit gets the container's, and not the lower one of whoever called exec. */
function withContainersLimit({ rlimits = [] }: Process, spec: Spec | undefined, host: ProcessHost): Rlimit[] {
  const isOpenFiles = ({ type }: Rlimit) => type === 'RLIMIT_NOFILE';
  if (rlimits.some(isOpenFiles)) return rlimits;
  // runc takes all of the container's limits for a process that has none, and crun takes none.
  const inherited = spec?.process?.rlimits?.filter((limit) => !rlimits.length || isOpenFiles(limit)) ?? [];
  const most =
    host.capabilities().includes('CAP_SYS_RESOURCE') && !host.isRootless() ? undefined : host.openFilesLimit();
  const reachable = (limit: Int = 0) => (most !== undefined && limit > most ? toInt(most) : limit);
  const adjusted = (limit: Rlimit) => ({ ...limit, soft: reachable(limit.soft), hard: reachable(limit.hard) });
  return [...rlimits, ...inherited.map((limit) => (isOpenFiles(limit) ? adjusted(limit) : limit))];
}

/** Whether `confineProcess` looks at the container's spec. */
export const needsSpec = (record: ContainerRecord) => processEdits(record).some((edit) => edit.kind === 'ceiling');

/** An exec'd process under the container's restrictions and grants. */
export function confineProcess(
  given: Process,
  { record, spec }: Running,
  host: ProcessHost,
): { process: Process; changes: Change[] } {
  refuseOverrides({ process: given }, record.edits);
  let edits = processEdits(record);
  const start = { ...given };
  // Where the file gives none, runc takes the container's own, which an edit here would displace.
  if (!given.capabilities) edits = edits.filter((edit) => !edit.kind.endsWith('-capabilities'));
  if (edits.some((edit) => edit.kind === 'ceiling')) start.rlimits = withContainersLimit(given, spec, host);
  const { process, changes } = applyToProcess(start, edits, record, host);
  const { apparmor } = record;
  // With none named, the runtime takes the container's own profile.
  if (apparmor && (process.apparmorProfile || undefined) !== apparmor.label) {
    if (apparmor.label) process.apparmorProfile = apparmor.label;
    else delete process.apparmorProfile;
    changes.push({
      entitlement: apparmor.from,
      field: 'process.apparmorProfile',
      text: "keeps the container's profile",
    });
  }
  return { process, changes };
}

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
