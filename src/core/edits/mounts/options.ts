// Tightening a mount's options without loosening any.
import { sameJson } from '../../oci/json-value.js';
import { cleanPath } from '../../oci/paths.js';
import { Refusal } from '../../oci/refusal.js';
import type { Mount } from '../../oci/spec.js';
import type { Step } from '../host.js';
import { imageOf } from './image.js';
import { isBind, isReadOnly, isVolume } from './kinds.js';

const FIELD = 'mounts';

/** Each flag that a bind takes from its source, and the option that turns it off. */
const OPPOSITES = { ro: 'rw', nosuid: 'suid', nodev: 'dev', noexec: 'exec', nosymfollow: 'symfollow' };

/**
 * A bind with no flags keeps those of its source. Given one, the runtime remounts it with that alone, so the
 * source's must then be spelt out.
 */
function inheritedFlags(mount: Mount, step: Step): string[] {
  const options = mount.options ?? [];
  if (!isBind(mount) || options.some((option) => Object.hasOwn(OPPOSITES, option))) return [];
  const { source = '' } = mount;
  // A request can add thousands of the image's own paths, which are resolved already.
  const own =
    step.host.mountOptions?.(step.once(imageOf).isSelfBind(mount) ? source : step.host.locate(source)[0]) ?? [];
  return Object.keys(OPPOSITES).filter((flag) => own.includes(flag));
}

/** Sets `flag` on a mount and all below it. Returns whether that changed anything. */
export function setFlag(mount: Mount, flag: 'ro' | 'noexec', step: Step): boolean {
  const options = mount.options ?? [];
  // A flag stops at the top of a bind. Its recursive form covers the submounts there now, and `rprivate` later ones.
  const wanted = isBind(mount) ? [...inheritedFlags(mount, step), flag, `r${flag}`, 'rprivate'] : [flag];
  const unwanted = [OPPOSITES[flag], `r${OPPOSITES[flag]}`, 'shared', 'rshared', 'slave', 'rslave'];
  const kept = options.filter((option) => !unwanted.includes(option));
  const edited = [...kept, ...new Set(wanted.filter((option) => !kept.includes(option)))];
  if (sameJson(edited, options)) return false;
  mount.options = edited;
  return true;
}

export function makeReadOnly(mount: Mount, step: Step): void {
  const reach = isReadOnly(mount) ? 'the submounts of ' : '';
  if (setFlag(mount, 'ro', step)) step.changed(FIELD, `makes ${reach}${mount.destination} read-only`);
}

/** What is read-only and no volume stays: an engine's init, and a device's libraries. */
export function noExecMounts(_: unknown, step: Step): void {
  const changed: string[] = [];
  for (const mount of step.spec.mounts ?? []) {
    if (cleanPath(mount.destination) === '/') {
      throw new Refusal("the spec mounts something over the image's root. Remove that mount");
    }
    const isOpen = !isReadOnly(mount) || isVolume(mount, step);
    const isKernels = !isBind(mount) && /^(?:proc|sysfs|cgroup2?|devpts|mqueue)$/.test(mount.type ?? '');
    if (isOpen && !isKernels && setFlag(mount, 'noexec', step)) changed.push(mount.destination);
  }
  if (changed.length) step.changed(FIELD, `allows no execution from ${[...new Set(changed)].join(', ')}`);
}
