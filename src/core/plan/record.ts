// What `create` leaves in an annotation for `exec` and `update`, which read it back from the runtime's `state`.
import { type TaggedEdit, widens } from '../edits/edit.js';
import type { Host } from '../edits/host.js';
import { containerRootUid } from '../edits/process/identity.js';
import { parseJson } from '../oci/json-read.js';
import { isObject } from '../oci/json-value.js';
import { orNothing, Refusal } from '../oci/refusal.js';
import { namespaceOf, type Spec } from '../oci/spec.js';
import type { InForce, Plan } from './plan.js';
import { isUndoneBy } from './undone-by.js';

export const RECORD_VERSION = 1;

export interface ContainerRecord {
  version: typeof RECORD_VERSION;
  entitlements: InForce[];
  /** Those that a later process or update could undo. */
  edits: TaggedEdit[];
  /** The entitlement behind the AppArmor label, which is there where profiles can be loaded. */
  apparmor?: { from: string; label?: string };
  /** Under `security.non-root`, the container's uid that is root on the host. */
  rootUid?: number;
  userNamespace?: true;
  /** Whether any edit gave the container more than its spec did. */
  widened?: true;
}

export function recordOf({ entitlements, edits, changes, spec }: Plan, host: Host): ContainerRecord {
  const undoable = edits.filter((edit) => isUndoneBy(edit, 'exec', 'update', 'cgroup'));
  const labelled = changes.find((change) => change.field === 'process.apparmorProfile');
  const from = labelled?.entitlement ?? edits.find((edit) => edit.kind === 'forbid-capabilities')?.from;
  const rootUid = undoable.some((edit) => edit.kind === 'refuse-root') ? containerRootUid(spec, host) : undefined;
  return {
    version: RECORD_VERSION,
    entitlements,
    edits: undoable,
    ...(from && { apparmor: { from, ...(spec.process?.apparmorProfile && { label: spec.process.apparmorProfile }) } }),
    ...(rootUid !== undefined && { rootUid }),
    ...(namespaceOf(spec, 'user') && { userNamespace: true }),
    ...(edits.some(widens) && { widened: true }),
  };
}

/** The record in an annotation. We never write a garbled one, so that is plain runc's container and has none. */
export function parseRecord(text: string | undefined): ContainerRecord | undefined {
  const record: unknown = orNothing(() => parseJson(text ?? ''));
  if (!isObject(record)) return undefined;
  if (typeof record.version === 'number' && record.version > RECORD_VERSION) {
    throw new Refusal('a newer entitled-runc made this container or checkpoint. Upgrade again, or create it anew');
  }
  const isWhole = [record.entitlements, record.edits].every((list) => Array.isArray(list) && list.every(isObject));
  const whole = isWhole ? (record as unknown as ContainerRecord) : undefined;
  return whole?.entitlements.every(({ name }) => typeof name === 'string') ? whole : undefined;
}

/** Such a record counts the same whether or not the bundle vouches for it. */
export const onlyRestricts = ({ edits, apparmor }: ContainerRecord) => !apparmor?.label && !edits.some(widens);

/** A record that the bundle does not vouch for may be forged, and so may only restrict. */
export function restrictionsOnly({ edits, apparmor, ...record }: ContainerRecord): ContainerRecord {
  return {
    ...record,
    edits: edits.filter((edit) => !widens(edit)),
    ...(apparmor && { apparmor: { from: apparmor.from } }),
  };
}

/** What is known of a running container. `spec` is what it was created from, if the bundle still vouches for that. */
export interface Running {
  record: ContainerRecord;
  spec?: Spec;
}
