// The check on a finished spec that it opens nothing of the host's to an image. It knows nothing of the steps that wrote the
// spec: it lists what they may have added, and refuses the rest.
//
// A runtime resolves a mount's destination inside the container's root, but its source and the paths in its options on the
// host, at a moment of its own choosing. So an added mount either names no such path, or one that means the same at any moment.
import { cleanPath } from '../oci/paths.js';
import { quote, Refusal } from '../oci/refusal.js';
import { type DeviceRule, type Mount, namespaceOf } from '../oci/spec.js';
import { editsOfKind } from './edit.js';
import type { Step } from './host.js';
import { engineSocketOf } from './mounts/engine-sockets.js';
import { imageOf } from './mounts/image.js';
import { HOST_PROC, isBind } from './mounts/kinds.js';
import { canonicalCapability } from './process/capability-names.js';
import { isStandardDevice } from './resources/devices.js';

const MEMORY_OPTION = /^(?:nosuid|nodev|noexec|tmpcopyup|mode=[0-7]+|[ug]id=\d+)$/;
const BIND_OPTION = /^(?:rbind|rprivate|r?(?:ro|noexec)|exec|nosuid|nodev|nosymfollow)$/;

/** All of a mount that can name a path. The rest is flags, which restrictions tighten. */
const pathsOf = (mount: Mount) =>
  [mount.destination, mount.type, mount.source, isBind(mount), mount.options?.filter((one) => one.includes('='))].join(
    '\0',
  );

/** Given no mode, crun 1.29 takes one from the destination as the host resolves that. */
function isInMemory({ type, source, options = [] }: Mount): boolean {
  const hasMode = options.some((option) => option.startsWith('mode='));
  return (
    (type === 'tmpfs' || type === 'ramfs') &&
    source === type &&
    hasMode &&
    options.every((one) => MEMORY_OPTION.test(one))
  );
}

/** Runtimes differ on half of a surrogate pair, so it could name another file for them than for us. */
const isCanonicalPath = (path: string) => path === cleanPath(path) && !/[\0\p{Surrogate}]/u.test(path);

function checkSelfBind({ destination }: Mount, isAdded: boolean, step: Step): void {
  const image = step.once(imageOf);
  // What we cannot see may be a link.
  const isSeen = !isAdded || !image.isPresent || image.status(destination);
  if (isCanonicalPath(destination) && !image.resolve(destination).links.length && isSeen) return;
  throw new Refusal(
    `the mount of the image's own ${quote(destination)} could lead out of the image. Name another path, or create the container anew`,
  );
}

/** Whether it is the filter that stands in front of an engine's socket, in that socket's place. */
export function isFilter(
  { destination, source }: Mount,
  before: readonly Mount[],
  { host }: Pick<Step, 'host'>,
): boolean {
  return before.some((mount) => {
    const socket = mount.destination === destination && engineSocketOf(mount, host);
    return socket && source === host.filterSocket?.(socket.path);
  });
}

function checkMounts(step: Step): void {
  const { original, spec, edits } = step;
  // The policy has allowed what a grant mounts.
  const granted = editsOfKind(edits, 'add-mount', 'host-proc').map((edit) =>
    'mount' in edit ? edit.mount : HOST_PROC,
  );
  const given = [...(original.mounts ?? []), ...granted];
  const known = new Set(given.map(pathsOf));
  // Once any other mount is made, a path in the image may lead somewhere else.
  let isImageUntouched = true;
  for (const mount of spec.mounts ?? []) {
    const isAdded = !known.has(pathsOf(mount));
    const isOfImage = step.once(imageOf).isSelfBind(mount);
    // One that is not new may be an earlier start's, in a bundle that has lost its original.
    if (isOfImage) checkSelfBind(mount, isAdded, step);
    isImageUntouched &&= isOfImage;
    if (!isAdded || isInMemory(mount)) continue;
    if (isImageUntouched && mount.options?.every((option) => BIND_OPTION.test(option))) continue;
    if (isFilter(mount, given, step)) continue;
    throw new Refusal(
      `the mount at ${quote(mount.destination)} could open the host's files to the image. Report this as a fault in entitled-runc`,
    );
  }
}

/** runc clears `nodev` when it makes a root read-only. A node in the image then opens any device that a rule allows. */
function checkImageDevices(step: Step): void {
  const { original, spec, host } = step;
  if (original.root?.readonly || !spec.root?.readonly || !step.once(imageOf).flags.includes('nodev')) return;
  // crun clears the flag without us too, and a user namespace cannot. A container that can make nodes needs none of the image's.
  const makesNodes = original.process?.capabilities?.bounding?.map(canonicalCapability).includes('CAP_MKNOD');
  if (host.runtime === 'crun' || namespaceOf(spec, 'user') || host.isRootless() || makesNodes) return;
  const hasNode = ({ type, major, minor }: DeviceRule) =>
    original.linux?.devices?.some((node) => node.type === type && node.major === major && node.minor === minor);
  const open = spec.linux?.resources?.devices?.find(
    (rule) => rule.allow && rule.access !== 'm' && !isStandardDevice(rule) && !hasNode(rule),
  );
  if (!open) return;
  throw new Refusal(
    `a read-only root loses its flag nodev, so the image could bring a node for the device rule ${open.type ?? 'a'} ` +
      `${open.major ?? '*'}:${open.minor ?? '*'}. Give single devices with --device, or make the root read-only with --read-only`,
  );
}

export function checkHostAccess(step: Step): void {
  if (step.spec.root?.path !== step.original.root?.path)
    throw new Refusal('root.path has changed. Report this as a fault in entitled-runc');
  checkMounts(step);
  checkImageDevices(step);
}
