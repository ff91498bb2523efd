// Which entitlements stop a use. This is all that "why", the audit mode and "suggest" ask of evidence, and it runs nothing.

import { type Edit, type TaggedEdit, widens } from '../core/edits/edit.js';
import { type Destination, overlapOf } from '../core/edits/egress/destination.js';
import { takesCapability } from '../core/edits/process/capabilities.js';
import { FAMILIES } from '../core/edits/seccomp/address-families.js';
import { callsRestrictedBy, deniesCall } from '../core/edits/seccomp/rules.js';
import { isWithin, isWithinAny } from '../core/oci/paths.js';
import { destinationOf, indexOf } from './edit-index.js';
import { ENGINE_INIT } from './places.js';
import { capabilitiesIn, type Use } from './use.js';

const CLONE_NEWUSER = 0x10000000n;

const takes = (edit: Edit, capability: string, all: readonly Edit[]) =>
  !indexOf(all).granted.has(capability) && takesCapability(edit, capability);

export const isKeptWritable = (path: string, all: readonly Edit[]) => isWithinAny(path, indexOf(all).writable);

/** The items of a list that may have let a connection or a lookup through. A connection shows only its address and port. */
export function itemsAllowing(use: Use, all: readonly Edit[]): Destination[] {
  const { kind, subject } = use;
  const wanted = [subject, ...('aliases' in use ? use.aliases : [])].flatMap(destinationOf);
  return wanted.flatMap((one) =>
    indexOf(all)
      .itemsNear(one)
      // What a relay refused is known exactly.
      .filter((allowed) => overlapOf(one, allowed) && (kind !== 'host' || !allowed.scheme || one.scheme)),
  );
}

const isUnlisted = ({ kind }: Edit, use: Use, all: readonly Edit[]) =>
  kind === 'egress' && !itemsAllowing(use, all).length;

export type ProgramUse = Use & { kind: 'program' | 'library' };

/** A file that the container wrote into its image could either not be written, or not be run. */
export const isNewProgram = ({ subject, isWritable, isNew }: ProgramUse, all: readonly Edit[]) =>
  Boolean(isWritable || isNew || isKeptWritable(subject, all));

/** In most images, /bin is a link to /usr/bin. */
const spellingsOf = (path: string) => [
  path,
  path.replace(/^\/usr(?=\/s?bin\/)/, ''),
  path.replace(/^(?=\/s?bin\/)/, '/usr'),
];

export function isOnProgramList({ subject, calledAs = subject }: ProgramUse, all: readonly Edit[]): boolean {
  const { executable } = indexOf(all);
  return (
    isWithinAny(subject, executable) || [subject, calledAs].flatMap(spellingsOf).some((path) => executable.has(path))
  );
}

/** Every program of the image counts, though a list can stop only those in the folders that it closes. */
export const needsListing = (use: ProgramUse) =>
  use.kind === 'program' ? !ENGINE_INIT.test(use.subject) : Boolean(use.isAmongPrograms);

const isNoExec = ({ kind }: Edit, use: ProgramUse, all: readonly Edit[]) =>
  isNewProgram(use, all)
    ? kind === 'no-exec-mounts'
    : kind === 'keep-executable' && needsListing(use) && !isOnProgramList(use, all);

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
  const { names, groups } = indexOf(edits);
  if (use.kind === 'api' && use.needs && names.has(use.needs)) return [];
  if (use.by && OF_THE_MOMENT.includes(use.kind)) return use.by.filter((name) => names.has(name));
  const [first, ...rest] = groups.filter(({ edit }) => stops(edit, use, edits)).map(({ from }) => from);
  const all = rest.length ? [...new Set([first ?? [], ...rest].flat())] : [...(first ?? [])];
  // A list of writable paths decides, and security.fs-no-new-programs only brings the read-only root along.
  return all.some((name) => name.startsWith('security.fs-write'))
    ? all.filter((name) => name !== 'security.fs-read-only')
    : all;
}

/** A test of whether a use is the lookup of a name that one of `others` is a connection to, and so adds nothing to that. */
export function lookupsFor(others: readonly Use[]): (use: Use) => boolean {
  const texts = others.flatMap((one) => (one.kind === 'destination' ? [one.subject, ...one.aliases] : []));
  const places = new Set(texts.flatMap(destinationOf).map(({ place }) => place));
  return ({ kind, subject }) => kind === 'lookup' && places.has(subject);
}
