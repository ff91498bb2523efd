// What the edits of a request come to in an engine's own settings, and what those cannot say.
import { applyEdits } from '../../core/edits/apply.js';
import { describeEdit } from '../../core/edits/describe.js';
import { type Edit, type EditOf, editsOfKind, type Resource, type TaggedEdit } from '../../core/edits/edit.js';
import { canonicalCapability, caps, ENGINE_CAPABILITIES } from '../../core/edits/process/capability-names.js';
import { cleanPath, isWithin, outermost } from '../../core/oci/paths.js';
import { Refusal } from '../../core/oci/refusal.js';
import { planFor, type Target } from '../../core/plan/preview.js';
import type { Input } from '../input.js';
import { modelOf } from '../model.js';
import type { ContainerSettings } from '../settings.js';
import { profileOf } from './seccomp.js';

export interface Unsaid {
  entitlement: string;
  text: string;
}

export interface PlainSettings {
  /** These take the place of the workload's own lists. Names are without `CAP_`. */
  capabilities?: { drop: string[]; add: string[] };
  losesPrivileged: boolean;
  noNewPrivileges?: boolean;
  isNonRoot?: boolean;
  isReadOnly?: boolean;
  /** Folders that need nothing of the image's. */
  scratch: string[];
  /** Folders that stay writable, with what the image has in them. */
  writable: string[];
  /** The image's /run and the folders in it, where a trial has seen them. */
  runFolders?: { path: string; mode: number; uid: number; gid: number }[];
  /** By its type, each namespace that changes. A network of its own is no network. */
  namespaces: Record<string, 'own' | 'host'>;
  reservesLowPorts?: boolean;
  /** In the units of a ceiling. */
  limits: Partial<Record<Resource, bigint>>;
  /** Where `limits` has the hard limit on open files. */
  softOpenFiles?: bigint;
  /** Whether the request blocks system calls, and the text of a profile that does, where one was asked for. */
  filtersCalls?: boolean;
  profile?: string;
  unsaid: Unsaid[];
}

export interface PlainSubject {
  input: Input;
  target: Target;
  engine: 'docker' | 'podman' | 'kubernetes';
}

interface Reading {
  plain: PlainSettings;
  own: ContainerSettings;
  engine: PlainSubject['engine'];
  withProfile: boolean;
  /** Whether the container is already as the edit would make it. */
  holdsAnyway(edit: Edit): boolean;
}

/** Writes an edit into the settings. Returns false, or the reason, where they cannot say it. */
type Reader<K extends Edit['kind']> = (edit: EditOf<K>, reading: Reading) => boolean | string;

const never = () => false;
const always = () => true;
const ifItHolds = (edit: Edit, { holdsAnyway }: Reading) => holdsAnyway(edit);

function set<K extends keyof PlainSettings>({ plain }: Reading, key: K, value: PlainSettings[K]): true {
  plain[key] = value;
  return true;
}

const unlessPrivileged = (_: Edit, { own }: Reading) => !own.isPrivileged || 'a privileged container has them all';

function inProfile(_: Edit, reading: Reading) {
  set(reading, 'filtersCalls', true);
  return reading.withProfile || 'that needs a profile, which --seccomp FILE writes';
}

function setNamespace(type: string, whose: 'own' | 'host', { plain, engine }: Reading): boolean {
  const isInPod = type === 'pid' || type === 'ipc' || (type === 'network' && whose === 'host');
  const canSay = engine === 'kubernetes' ? isInPod : ['network', 'pid', 'ipc', 'uts'].includes(type);
  // As in a spec, a restriction wins.
  if (canSay && plain.namespaces[type] !== 'own') plain.namespaces[type] = whose;
  return canSay;
}

const READERS: { [K in Edit['kind']]: Reader<K> } = {
  // The capabilities are taken from the resulting spec.
  'keep-capabilities': unlessPrivileged,
  'shed-capabilities': unlessPrivileged,
  'forbid-capabilities': unlessPrivileged,
  'grant-capabilities': (_, { own, engine }) =>
    !own.uid || engine === 'podman' || 'a user other than root gains nothing from an added capability',
  'no-new-privileges': (_, reading) => set(reading, 'noNewPrivileges', true),
  'refuse-root': (_, reading) => reading.engine === 'kubernetes' && set(reading, 'isNonRoot', true),

  'deny-syscalls': inProfile,
  'deny-syscall-when': inProfile,
  'socket-families': inProfile,
  'allow-syscalls': inProfile,
  'allow-syscall-when': inProfile,

  'own-namespace': ({ type }, reading) => setNamespace(type, 'own', reading),
  'leave-host-namespace': ({ type }, reading) =>
    !reading.own.shared.includes(type) || setNamespace(type, 'own', reading),
  'host-namespace': ({ type }, reading) => setNamespace(type, 'host', reading),
  // A pod's sysctls are those of all its containers.
  'reserve-low-ports': (_, reading) =>
    reading.engine !== 'kubernetes' &&
    !reading.own.joined?.includes('network') &&
    set(reading, 'reservesLowPorts', true),

  // The writable places are worked out together.
  'read-only-root': (_, reading) => set(reading, 'isReadOnly', true),
  'keep-writable': always,
  // The request would have been refused if the workload had such a mount.
  'refuse-volumes': always,
  'refuse-unsafe-mounts': always,

  ceiling({ resource, limit }, { plain, engine }) {
    if (engine === 'kubernetes' && resource !== 'memory' && resource !== 'cpus') return false;
    plain.limits[resource] = least(plain.limits[resource], BigInt(limit));
    return true;
  },

  'mask-paths': ifItHolds,
  'read-only-paths': ifItHolds,
  'read-only-sys': ifItHolds,
  'read-only-cgroups': ifItHolds,
  'read-only-volumes': ifItHolds,
  'read-only-mounts': ifItHolds,
  'no-exec-mounts': never,
  'keep-executable': never,
  'standard-devices': ifItHolds,
  'read-only-devices': ifItHolds,
  'no-wildcard-devices': ifItHolds,
  'remove-mount': ifItHolds,
  'unmask-paths': ifItHolds,
  'writable-paths': ifItHolds,
  'writable-sys': ifItHolds,
  'all-devices': (_, { own }) => own.isPrivileged,

  'mask-matches': never,
  'add-mount': never,
  'host-proc': never,
  egress: never,
  'engine-api': never,
  'api-access': never,
  'apparmor-rules': never,
  'apparmor-file': never,
};

/** A limit that the workload has stays where it is the lower one. */
export const least = (own: bigint | undefined, ceiling: bigint) => (own && own > 0 && own < ceiling ? own : ceiling);

/** Podman gives these only on request. */
const NOT_PODMANS = caps('AUDIT_WRITE MKNOD NET_RAW');

function capabilityLists(kept: readonly string[], edits: readonly Edit[], { own, engine }: Reading) {
  const short = (names: readonly string[]) => names.map((name) => name.slice('CAP_'.length)).sort();
  if (engine !== 'podman') return { drop: ['ALL'], add: short(kept) };
  const asked = [
    ...own.added.map(canonicalCapability),
    ...editsOfKind(edits, 'grant-capabilities').flatMap(({ capabilities }) => capabilities),
  ];
  const named = kept.filter((name) => asked.includes(name) || asked.includes('CAP_ALL'));
  const usual = kept.filter((name) => !named.includes(name) && !NOT_PODMANS.includes(name));
  // Podman hands an added capability to any user, so one that only root had must not be added back.
  return own.uid && usual.length
    ? { drop: short(ENGINE_CAPABILITIES.filter((name) => !kept.includes(name))), add: short(named) }
    : { drop: ['ALL'], add: short([...named, ...usual]) };
}

function writablePlaces(edits: readonly Edit[], own: ContainerSettings): Pick<PlainSettings, 'scratch' | 'writable'> {
  const mounted = [...own.volumes.map(({ target }) => target), ...(own.scratch ?? [])].map(cleanPath);
  const kept = editsOfKind(edits, 'keep-writable').map(({ path }) =>
    cleanPath(path).replace(/^\/var(\/run(?:\/|$))/, '$1'),
  );
  const isOpen = (path: string) => !mounted.some((target) => isWithin(path, target));
  const isTmpKept = kept.some((path) => isWithin(path, '/tmp'));
  return {
    scratch: isTmpKept ? [] : ['/tmp'].filter(isOpen),
    writable: outermost([...new Set([...kept, '/run', ...(isTmpKept ? ['/tmp'] : [])])].filter(isOpen)).sort(),
  };
}

/** Without `request`, the workload's own is read. Whoever can write these settings needs no policy's leave for a grant. */
export function plainSettings(
  { input, target, engine }: PlainSubject,
  request: string | undefined,
  withProfile: boolean,
): PlainSettings {
  const given = input.settings;
  if (!given) throw new Error(`${input.file} was not read from an engine's settings`);
  if (withProfile && typeof given.seccomp === 'object')
    throw new Refusal('the workload has a seccomp profile of its own, which ours would replace. Leave out --seccomp');
  const { spec, edits } = planFor({ ...target, allow: ['*'] }, request);
  const host = { ...target.host, apparmorLabel: undefined };
  const losesPrivileged =
    given.isPrivileged && editsOfKind(edits, 'no-wildcard-devices', 'standard-devices').length > 0;
  const own = { ...given, isPrivileged: given.isPrivileged && !losesPrivileged };
  const plain: PlainSettings = { losesPrivileged, scratch: [], writable: [], namespaces: {}, limits: {}, unsaid: [] };
  const holdsAnyway = (edit: Edit) => !applyEdits(modelOf(own), [edit as TaggedEdit], host).changes.length;
  const reading = { plain, own, engine, withProfile, holdsAnyway };

  // An engine itself opens the system calls of a capability that it adds.
  for (const edit of edits.filter(({ impliedBy }) => impliedBy !== 'grant-capabilities')) {
    const said = (READERS[edit.kind] as (edit: Edit, reading: Reading) => boolean | string)(edit, reading);
    if (said !== true)
      plain.unsaid.push({ entitlement: edit.from, text: describeEdit(edit) + (said ? `: ${said}` : '') });
  }
  if (!own.isPrivileged && (losesPrivileged || edits.some(({ kind }) => kind.endsWith('-capabilities'))))
    plain.capabilities = capabilityLists(spec.process?.capabilities?.bounding ?? [], edits, reading);
  if (plain.isReadOnly && !own.isReadOnly) Object.assign(plain, writablePlaces(edits, own));
  if (plain.filtersCalls && withProfile) plain.profile = profileOf(spec, edits, host);
  const owns = { ...own, 'open-files': own.openFiles?.hard };
  const files = plain.limits['open-files'];
  if (files) plain.softOpenFiles = least(own.openFiles?.soft, files);
  for (const [resource, limit] of Object.entries(plain.limits) as [Resource, bigint][])
    plain.limits[resource] = least(owns[resource], limit);
  return plain;
}
