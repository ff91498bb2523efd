import { editsOfKind, type TaggedEdit } from '../edits/edit.js';
import type { ProcessHost } from '../edits/host.js';
import { applyProcessEdits } from '../edits/process/apply.js';
import type { Change } from '../edits/steps.js';
import { type Int, type Process, type Rlimit, type Spec, toInt } from '../oci/spec.js';
import { refuseOverrides } from './overrides.js';
import type { ContainerRecord, Running } from './record.js';
import { isUndoneBy } from './undone-by.js';

/** All that is not the cgroup's, so that an edit which no release records is refused and not passed over. */
export function processEdits({ edits }: ContainerRecord): TaggedEdit[] {
  return edits.filter((edit) => !isUndoneBy(edit, 'update', 'cgroup'));
}

export function applyToProcess(process: Process, edits: TaggedEdit[], record: ContainerRecord, host: ProcessHost) {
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
