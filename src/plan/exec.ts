import { applyEdits, type Change } from '../edits/apply.js';
import { editsOfKind, type TaggedEdit, widens } from '../edits/edit.js';
import type { Host } from '../edits/host.js';
import { Refusal } from '../oci/refusal.js';
import type { Process } from '../oci/spec.js';
import type { ContainerRecord, Running } from './record.js';

export function processEdits({ edits }: ContainerRecord): TaggedEdit[] {
  return edits.filter((edit) => edit.kind !== 'ceiling' || edit.resource === 'open-files');
}

function applyToProcess(process: Process, edits: TaggedEdit[], record: ContainerRecord, host: Host) {
  // Inside the container, the record's uid is root; its user namespace was accounted for at `create`.
  const inside: Host = {
    ...host,
    apparmorLabel: undefined,
    rootUid: () => record.rootUid,
    ...(record.userNamespace && {
      capabilities: () => editsOfKind(edits, 'grant-capabilities').flatMap((edit) => edit.capabilities),
    }),
  };
  const { spec, changes } = applyEdits({ process }, edits, inside);
  return { process: spec.process ?? {}, changes };
}

/** An exec'd process under the container's restrictions and grants. */
export function confineProcess(
  given: Process,
  { record, spec }: Running,
  host: Host,
): { process: Process; changes: Change[] } {
  let edits = processEdits(record);
  const start = { ...given };
  // Where the file gives none, runc takes the container's own, which an edit here would displace.
  if (!given.capabilities) edits = edits.filter((edit) => !edit.kind.endsWith('-capabilities'));
  if (!given.rlimits?.length && spec?.process?.rlimits && edits.some((edit) => edit.kind === 'ceiling')) {
    start.rlimits = spec.process.rlimits;
  }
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
  noNewPrivileges?: boolean;
  apparmor?: string;
  uid?: number;
}

/** Flags cannot be rewritten, since runc gets the caller's argv, so those against an entitlement are refused. */
export function checkExecFlags(base: Process, flags: ExecFlags, record: ContainerRecord, host: Host): void {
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
