import { checkSpec } from '../oci/read.js';
import { quote, Refusal } from '../oci/refusal.js';
import { processOf, type Spec } from '../oci/spec.js';
import { isEngineApi } from './api-rules.js';
import { editsOfKind, type TaggedEdit } from './edit.js';
import { readDestination } from './egress/destination.js';
import { addEgressHooks } from './egress/hooks.js';
import type { Host, Step } from './host.js';
import { checkHostAccess } from './host-access.js';
import { withImplied } from './implied.js';
import { filterEngineSockets, removeEngineSockets } from './mounts/engine-sockets.js';
import * as mounts from './mounts/mounts.js';
import { noExecMounts } from './mounts/options.js';
import { maskMatches, maskPaths, readOnlyPaths, unmaskPaths, writablePaths } from './mounts/path-lists.js';
import { keepExecutable } from './mounts/programs.js';
import { keepWritable, readOnlyRoot } from './mounts/root.js';
import { refuseUnsafeMounts } from './mounts/unsafe.js';
import { readOnlyVolumes, refuseVolumes } from './mounts/volumes.js';
import { hostNamespace, leaveHostNamespace, ownNamespace, reserveLowPorts } from './namespaces.js';
import { forbidCapabilities, grantCapabilities, keepCapabilities, shedCapabilities } from './process/capabilities.js';
import { noNewPrivileges, refuseRoot } from './process/identity.js';
import { applyCeiling } from './resources/ceilings.js';
import { allDevices, noWildcardDevices, readOnlyDevices, standardDevices } from './resources/devices.js';
import { allowSyscalls, allowSyscallWhen, denySyscalls, denySyscallWhen, keepSocketFamilies } from './seccomp/rules.js';
import { spareRuntime } from './seccomp/runtime-needs.js';
import { warnOfLabel } from './selinux.js';
import { type Applied, type Change, runSteps, type Steps } from './steps.js';

export type { Applied, Change };

/** Edits run in the order of this table, whatever order they were asked for in. Denials follow grants, and so win. */
const STEPS: Steps = {
  'grant-capabilities': grantCapabilities,
  'allow-syscalls': allowSyscalls,
  'allow-syscall-when': allowSyscallWhen,
  'host-namespace': hostNamespace,
  'remove-mount': mounts.removeMount,
  'add-mount': mounts.addMount,
  'unmask-paths': unmaskPaths,
  'writable-paths': writablePaths,
  'writable-sys': mounts.writableSys,
  'all-devices': allDevices,

  'refuse-root': refuseRoot,
  'engine-api': ({ part }, step) => part === 'none' && removeEngineSockets(step),
  'refuse-unsafe-mounts': refuseUnsafeMounts,
  'refuse-volumes': refuseVolumes,

  'forbid-capabilities': forbidCapabilities,
  'keep-capabilities': keepCapabilities,
  'shed-capabilities': shedCapabilities,
  'no-new-privileges': noNewPrivileges,
  'own-namespace': ownNamespace,
  'leave-host-namespace': leaveHostNamespace,
  'reserve-low-ports': reserveLowPorts,
  'deny-syscalls': denySyscalls,
  'socket-families': keepSocketFamilies,
  'deny-syscall-when': denySyscallWhen,
  'mask-paths': maskPaths,
  'mask-matches': maskMatches,
  'read-only-paths': readOnlyPaths,
  'read-only-sys': mounts.readOnlySys,
  'read-only-cgroups': mounts.readOnlyCgroups,
  'read-only-volumes': readOnlyVolumes,
  'read-only-mounts': mounts.readOnlyMounts,
  'read-only-root': readOnlyRoot,
  'keep-writable': keepWritable,
  'no-exec-mounts': noExecMounts,
  'keep-executable': keepExecutable,
  'standard-devices': standardDevices,
  'read-only-devices': readOnlyDevices,
  'no-wildcard-devices': noWildcardDevices,
  ceiling: applyCeiling,
  'host-proc': mounts.hostProc,

  // These take effect together, in the steps that end `applyEdits`.
  egress: ({ destination }) => destination === 'none' || readDestination(destination),
  'api-access': ({ api }, step) => isEngineApi(api) || step.warn(`no filter enforces the API ${quote(api)}`),
  'apparmor-file': needAppArmor,
  'apparmor-rules': (_, step) => step.host.apparmorLabel || step.warn('its AppArmor rules are off, as AppArmor is'),
};

function needAppArmor(_: unknown, { host }: Step): void {
  if (host.apparmorLabel) return;
  throw new Refusal(
    'AppArmor is off on this host, or its profiles cannot be loaded from here. ' +
      'Run "entitle doctor" to see which, or take this entitlement out',
  );
}

function setAppArmorLabel(step: Step): void {
  const current = step.spec.process?.apparmorProfile;
  const label = step.host.apparmorLabel?.(step.edits, current);
  if (!label || label === current) return;
  processOf(step.spec).apparmorProfile = label;
  step.changed('process.apparmorProfile', `confines the process by the AppArmor profile ${label}`);
}

/** Applies edits, with those that they imply, to a copy of `original`. A refusal leaves nothing half done. */
export function applyEdits(
  original: Spec,
  asked: readonly TaggedEdit[],
  host: Host,
): Applied & { edits: TaggedEdit[] } {
  const edits = withImplied(asked, original, host);
  const { result, run } = runSteps(STEPS, original, edits, host);
  const api = editsOfKind(edits, 'engine-api', 'api-access').find((edit) => !('api' in edit) || isEngineApi(edit.api));
  if (api) run(api.from, filterEngineSockets);
  const [egress] = editsOfKind(edits, 'egress');
  if (egress) run(egress.from, addEgressHooks);
  for (const edit of editsOfKind(edits, 'deny-syscalls')) run(edit.from, (step) => spareRuntime(edit, step));
  const confining = editsOfKind(edits, 'apparmor-file')[0] ?? edits[0];
  if (confining) run(confining.from, setAppArmorLabel);
  const grants = original.process?.selinuxLabel
    ? editsOfKind(edits, 'grant-capabilities', 'host-namespace', 'host-proc', 'all-devices', 'writable-sys')
    : [];
  for (const from of new Set(grants.map((edit) => edit.from))) run(from, (step) => warnOfLabel(from, step));
  if (edits.length) run('the rewritten spec', checkHostAccess);
  checkSpec(result.spec);
  return { ...result, edits };
}

export function isEditKind(kind: string): boolean {
  return Object.hasOwn(STEPS, kind);
}
