import { cloneJson, sameJson } from '../../oci/json-value.js';
import { cleanPath, isWithin } from '../../oci/paths.js';
import { quote, Refusal } from '../../oci/refusal.js';
import { linuxOf, type Mount } from '../../oci/spec.js';
import type { EditOf } from '../edit.js';
import type { Step } from '../host.js';
import { HOST_PROC, isBind, isReadOnly, isVolume } from './kinds.js';

const FIELD = 'mounts';

const isAt = (mount: Mount, destination: string) => cleanPath(mount.destination) === cleanPath(destination);
const isCgroup = (mount: Mount) => isKernelMount(mount, /^cgroup2?$/, '/sys/fs/cgroup');
const isSys = (mount: Mount) => isKernelMount(mount, /^(?:sysfs|cgroup2?)$/, '/sys');

function isKernelMount(mount: Mount, types: RegExp, folder: string): boolean {
  return isBind(mount) ? isWithin(cleanPath(mount.destination), folder) : types.test(mount.type ?? '');
}

function makeReadOnly(mount: Mount, step: Step): void {
  const options = mount.options ?? [];
  // `ro` stops at the top of a bind. `rro` covers the submounts there now, and `rprivate` keeps out later ones.
  const wanted = isBind(mount) ? ['ro', 'rro', 'rprivate'] : ['ro'];
  const kept = options.filter((option) => !/^(?:r?rw|r?shared|r?slave)$/.test(option));
  const edited = [...kept, ...wanted.filter((option) => !kept.includes(option))];
  if (sameJson(edited, options)) return;
  const reach = isReadOnly(mount) ? 'the submounts of ' : '';
  mount.options = edited;
  step.changed(FIELD, `makes ${reach}${mount.destination} read-only`);
}

export function readOnlySys(_: unknown, step: Step): void {
  for (const mount of step.spec.mounts?.filter(isSys) ?? []) makeReadOnly(mount, step);
}

export function readOnlyCgroups(_: unknown, step: Step): void {
  for (const mount of step.spec.mounts?.filter(isCgroup) ?? []) makeReadOnly(mount, step);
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

export function readOnlyVolumes(_: unknown, step: Step): void {
  for (const mount of step.spec.mounts ?? []) if (isVolume(mount, step)) makeReadOnly(mount, step);
}

export function refuseVolumes(_: unknown, step: Step): void {
  const volumes = step.spec.mounts?.filter((mount) => isVolume(mount, step)) ?? [];
  if (!volumes.length) return;
  const named = volumes.slice(0, 10).map(({ source = '', destination }) => `${quote(source)} at ${quote(destination)}`);
  // Dropping a volume would let the container's writes vanish with it.
  throw new Refusal(
    `allows no volume, and the spec mounts ${named.join(', ')}. Remove the volume, or ask for host.devices.view to keep it read-only`,
  );
}

export function readOnlyRoot(_: unknown, step: Step): void {
  const { spec } = step;
  if (!spec.root?.readonly) {
    spec.root = { ...spec.root, readonly: true };
    step.changed('root.readonly', 'makes the root filesystem read-only');
  }
  const uid = spec.process?.user?.uid;
  const scratch = { '/run': ['mode=755', ...(uid ? [`uid=${uid}`] : [])], '/tmp': ['mode=1777'] };
  for (const [destination, access] of Object.entries(scratch)) {
    const mounts = spec.mounts ?? [];
    if (mounts.some((mount) => isAt(mount, destination))) continue;
    const tmpfs = { destination, type: 'tmpfs', source: 'tmpfs', options: ['nosuid', 'nodev', 'tmpcopyup', ...access] };
    // Early in the list, or it would hide the volumes below it, also those named through /var/run.
    spec.mounts = mounts.toSpliced(mounts.findLastIndex((mount) => isAt(mount, '/')) + 1, 0, tmpfs);
    step.changed(FIELD, `puts a writable tmpfs, with the image's content, on ${destination}`);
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
