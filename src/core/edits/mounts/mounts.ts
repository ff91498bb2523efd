import { cloneJson, sameJson } from '../../oci/json-value.js';
import { cleanPath, isWithin } from '../../oci/paths.js';
import { Refusal } from '../../oci/refusal.js';
import { linuxOf, type Mount, type Spec } from '../../oci/spec.js';
import type { EditOf } from '../edit.js';
import type { Step } from '../host.js';
import { HOST_PROC, isBind, isReadOnly } from './kinds.js';
import { makeReadOnly } from './options.js';

const FIELD = 'mounts';

const isAt = (mount: Mount, destination: string) => cleanPath(mount.destination) === cleanPath(destination);
const isCgroup = (mount: Mount) => isKernelMount(mount, /^cgroup2?$/, '/sys/fs/cgroup');
const isSys = (mount: Mount) => isKernelMount(mount, /^(?:sysfs|cgroup2?)$/, '/sys');

function isKernelMount(mount: Mount, types: RegExp, folder: string): boolean {
  return isBind(mount) ? isWithin(cleanPath(mount.destination), folder) : types.test(mount.type ?? '');
}

export function readOnlySys(_: unknown, step: Step): void {
  for (const mount of step.spec.mounts?.filter(isSys) ?? []) makeReadOnly(mount, step);
}

export function readOnlyCgroups(_: unknown, step: Step): void {
  for (const mount of step.spec.mounts?.filter(isCgroup) ?? []) makeReadOnly(mount, step);
}

/** The mount that a container sees at `destination`, if that is a bind. */
export function bindAt(destination: string, { mounts }: Spec): Mount | undefined {
  const mount = mounts?.findLast((one) => isAt(one, destination));
  return mount && isBind(mount) ? mount : undefined;
}

export function readOnlyMounts({ destinations }: EditOf<'read-only-mounts'>, step: Step): void {
  for (const mount of destinations.flatMap((path) => bindAt(path, step.spec) ?? [])) makeReadOnly(mount, step);
}

export function writableSys(_: unknown, step: Step): void {
  const held = (kind: string) => step.edits.some((edit) => edit.kind === kind);
  if (held('read-only-sys')) return;
  for (const mount of step.spec.mounts ?? []) {
    // A bind below /sys is the user's volume, and stays as they gave it.
    if (isBind(mount) || !isSys(mount) || !isReadOnly(mount)) continue;
    if (isCgroup(mount) && held('read-only-cgroups')) continue;
    mount.options = mount.options?.filter((option) => option !== 'ro' && option !== 'rro');
    step.changed(FIELD, `makes ${mount.destination} writable`);
  }
}

export function addMount({ mount }: Pick<EditOf<'add-mount'>, 'mount'>, step: Step): void {
  const mounts = step.spec.mounts ?? [];
  const index = mounts.findLastIndex((other) => isAt(other, mount.destination));
  if (sameJson(mounts[index], mount)) return;
  step.spec.mounts = index < 0 ? [...mounts, cloneJson(mount)] : mounts.with(index, cloneJson(mount));
  step.changed(FIELD, `mounts ${mount.source ?? mount.type} at ${mount.destination}`);
}

export function removeMount({ destination }: Pick<EditOf<'remove-mount'>, 'destination'>, step: Step): void {
  if (!step.spec.mounts?.some((mount) => isAt(mount, destination))) return;
  step.spec.mounts = step.spec.mounts.filter((mount) => !isAt(mount, destination));
  step.changed(FIELD, `removes the mount at ${destination}`);
}

/** Runs after every other edit to the masks, which it mirrors. */
export function hostProc(_: unknown, step: Step): void {
  const { destination } = HOST_PROC;
  if (step.spec.mounts?.some((mount) => isAt(mount, destination) && !sameJson(mount, HOST_PROC))) {
    throw new Refusal(`the spec already mounts something at ${destination}. Move that mount`);
  }
  addMount({ mount: HOST_PROC }, step);
  const linux = linuxOf(step.spec);
  const masks = linux.maskedPaths ?? [];
  const mirrored = masks
    .map(cleanPath)
    .filter((path) => path.startsWith('/proc/') && !masks.includes(`/host${path}`))
    .map((path) => `/host${path}`);
  if (!mirrored.length) return;
  linux.maskedPaths = [...masks, ...new Set(mirrored)];
  step.changed('linux.maskedPaths', `hides ${mirrored.join(', ')}`);
}
