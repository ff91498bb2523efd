// Which entitlements stop a use. This is all that "why", the audit mode and "suggest" ask of evidence, and it runs nothing.
import { type Edit, editsOfKind, type TaggedEdit, widens } from '../core/edits/edit.js';
import { type Destination, overlapOf, readDestination } from '../core/edits/egress/destination.js';
import { takesCapability } from '../core/edits/process/capabilities.js';
import { FAMILIES } from '../core/edits/seccomp/address-families.js';
import { callsRestrictedBy, deniesCall } from '../core/edits/seccomp/rules.js';
import { isWithin } from '../core/oci/paths.js';
import { orNothing } from '../core/oci/refusal.js';
import { capabilitiesIn, type Use } from './use.js';

const CLONE_NEWUSER = 0x10000000n;

function takes(edit: Edit, capability: string, all: readonly Edit[]): boolean {
  const isGranted = editsOfKind(all, 'grant-capabilities').some((grant) => grant.capabilities.includes(capability));
  return !isGranted && takesCapability(edit, capability);
}

export const isKeptWritable = (path: string, all: readonly Edit[]) =>
  editsOfKind(all, 'keep-writable').some((edit) => isWithin(path, edit.path.replace(/^\/var\/run(?=\/|$)/, '/run')));

/** A container chooses the names that it asks for, and one may be no destination at all. */
export const destinationOf = (text: string) => orNothing(() => [readDestination(text)]) ?? [];

/** The items of a list that may have let a connection or a lookup through. A connection shows only its address and port. */
export function itemsAllowing(use: Use, all: readonly Edit[]): Destination[] {
  const { kind, subject } = use;
  const wanted = [subject, ...('aliases' in use ? use.aliases : [])].flatMap(destinationOf);
  return editsOfKind(all, 'egress')
    .flatMap(({ destination }) => (destination === 'none' ? [] : destinationOf(destination)))
    .filter((allowed) =>
      // What a relay refused is known exactly.
      wanted.some((one) => overlapOf(one, allowed) && (kind !== 'host' || !allowed.scheme || one.scheme)),
    );
}

const isUnlisted = ({ kind }: Edit, use: Use, all: readonly Edit[]) =>
  kind === 'egress' && !itemsAllowing(use, all).length;

const isNoExec = ({ kind }: Edit, { subject, isWritable }: Use & { isWritable: boolean }, all: readonly Edit[]) =>
  kind === 'no-exec-mounts' && (isWritable || isKeptWritable(subject, all));

/** By kind, what stops a use besides the loss of a capability that it needs. */
const STOPS: { [K in Use['kind']]: (edit: Edit, use: Use & { kind: K }, all: readonly Edit[]) => boolean } = {
  capability: () => false,
  privilege: (edit) => edit.kind === 'no-new-privileges',
  write: (edit, { subject, file = subject }, all) =>
    edit.kind === 'read-only-root' && !(edit.yields && [subject, file].some((path) => isKeptWritable(path, all))),
  volume: ({ kind }) => kind === 'read-only-volumes' || kind === 'refuse-volumes',
  'system-file': (edit, { subject }) =>
    (edit.kind === 'read-only-paths' && edit.paths.some((top) => isWithin(subject, top))) ||
    (edit.kind === 'read-only-sys' && isWithin(subject, '/sys')) ||
    (edit.kind === 'read-only-cgroups' && isWithin(subject, '/sys/fs/cgroup')) ||
    (edit.kind === 'read-only-mounts' && edit.destinations.includes(subject)),
  device: ({ kind }, { isWrite }) => kind === 'standard-devices' || (kind === 'read-only-devices' && isWrite),
  program: isNoExec,
  library: isNoExec,
  call: (edit, { subject, makesUserNamespace }) =>
    /^(?:clone|unshare)$/.test(subject)
      ? deniesCall(edit, subject, [makesUserNamespace ? CLONE_NEWUSER : 0n])
      : callsRestrictedBy(edit).includes(subject),
  socket: (edit, { subject, isOnHost = false }) =>
    (isOnHost && (edit.kind === 'own-namespace' || edit.kind === 'leave-host-namespace') && edit.type === 'network') ||
    deniesCall(edit, 'socket', [BigInt(FAMILIES.includes(subject) ? FAMILIES.indexOf(subject) : 255)]),
  port: ({ kind }) => kind === 'reserve-low-ports',
  destination: isUnlisted,
  host: isUnlisted,
  lookup: isUnlisted,
  ceiling: (edit, { subject }) => edit.kind === 'ceiling' && edit.resource === subject,
  api: () => false,
  apparmor: () => false,
};

/** Whether `edit`, as one of `all`, stops a use. */
export function stops(edit: Edit, use: Use, all: readonly Edit[]): boolean {
  const byKind = STOPS[use.kind] as (edit: Edit, use: Use, all: readonly Edit[]) => boolean;
  return !widens(edit) && (byKind(edit, use, all) || capabilitiesIn(use).some((name) => takes(edit, name, all)));
}

/** Kinds of which only the moment could tell. They stay stopped for as long as the same entitlement is there. */
const OF_THE_MOMENT: readonly Use['kind'][] = ['ceiling', 'api', 'apparmor'];

/** The entitlements that stop a use. */
export function stoppedBy(use: Use, edits: readonly TaggedEdit[]): string[] {
  const names = [...new Set(edits.map(({ from }) => from))];
  if (use.kind === 'api' && use.needs && names.includes(use.needs)) return [];
  if (use.by && OF_THE_MOMENT.includes(use.kind)) return use.by.filter((name) => names.includes(name));
  return [...new Set(edits.filter((edit) => stops(edit, use, edits)).map(({ from }) => from))];
}

/** Whether a use is the lookup of a name that one of `others` is a connection to, and so adds nothing to that. */
export function isLookupFor(use: Use, others: readonly Use[]): boolean {
  const isTo = (text: string) => destinationOf(text).some(({ place }) => place === use.subject);
  return (
    use.kind === 'lookup' &&
    others.some((one) => one.kind === 'destination' && [one.subject, ...one.aliases].some(isTo))
  );
}
