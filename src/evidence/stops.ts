// Which entitlements stop a use. This is all that "why", the audit mode and "suggest" ask of evidence, and it runs nothing.
import { type Edit, editsOfKind, type TaggedEdit, widens } from '../core/edits/edit.js';
import { overlapOf, readDestination } from '../core/edits/egress/destination.js';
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

const isKeptWritable = (path: string, all: readonly Edit[]) =>
  editsOfKind(all, 'keep-writable').some((edit) => isWithin(path, edit.path.replace(/^\/var\/run(?=\/|$)/, '/run')));

/** A container chooses the names that it asks for, and one may be no destination at all. */
const destinationOf = (text: string) => orNothing(() => [readDestination(text)]) ?? [];

/** A connection shows only its address and port, so any overlap may have let it through. What a relay refused is known exactly. */
function isListed(use: Use, all: readonly Edit[]): boolean {
  const { kind, subject } = use;
  const list = editsOfKind(all, 'egress').flatMap(({ destination }) =>
    destination === 'none' ? [] : destinationOf(destination),
  );
  return [subject, ...('aliases' in use ? use.aliases : [])]
    .flatMap(destinationOf)
    .some((wanted) =>
      list.some((allowed) => overlapOf(wanted, allowed) && (kind !== 'host' || !allowed.scheme || wanted.scheme)),
    );
}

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
  program: ({ kind }, { subject, isWritable }, all) =>
    kind === 'no-exec-mounts' && (isWritable || isKeptWritable(subject, all)),
  call: (edit, { subject, makesUserNamespace }) =>
    /^(?:clone|unshare)$/.test(subject)
      ? deniesCall(edit, subject, [makesUserNamespace ? CLONE_NEWUSER : 0n])
      : callsRestrictedBy(edit).includes(subject),
  socket: (edit, { subject }) =>
    deniesCall(edit, 'socket', [BigInt(FAMILIES.includes(subject) ? FAMILIES.indexOf(subject) : 255)]),
  port: ({ kind }) => kind === 'reserve-low-ports',
  destination: ({ kind }, use, all) => kind === 'egress' && !isListed(use, all),
  host: ({ kind }, use, all) => kind === 'egress' && !isListed(use, all),
  lookup: ({ kind }, use, all) => kind === 'egress' && !isListed(use, all),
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
