import { sameJson } from '../../oci/json-value.js';
import { cleanPath } from '../../oci/paths.js';
import { quote, Refusal } from '../../oci/refusal.js';
import { type Device, type DeviceRule, type Int, linuxOf, namespaceOf, resourcesOf } from '../../oci/spec.js';
import type { Step } from '../host.js';

const RULES = 'linux.resources.devices';

/** null, zero, full, random, urandom, tty, console and ptmx. */
const STANDARD = ['1:3', '1:5', '1:7', '1:8', '1:9', '5:0', '5:1', '5:2'];
const PSEUDO_TERMINALS = 136;

export function isStandardDevice({ type, major, minor }: Device | DeviceRule): boolean {
  return type === 'c' && (major === PSEUDO_TERMINALS || STANDARD.includes(`${major}:${minor}`));
}

/** runc takes such a rule for every device and every access, whatever else it says. */
const coversAllTypes = ({ type }: DeviceRule) => !type || type === 'a';

export function isWildcard(rule: DeviceRule): boolean {
  return coversAllTypes(rule) || (rule.major ?? -1) < 0 || (rule.minor ?? -1) < 0;
}

/** runc drops its own rule for a standard device that the spec lists, as a privileged spec does. A wildcard stood in. */
function standardPartOf(rule: DeviceRule, { spec }: Step): DeviceRule[] {
  const covers = (own: Int | undefined, number: Int | undefined) => (own ?? -1) < 0 || own === number;
  const isCovered = ({ major, minor }: Device) =>
    coversAllTypes(rule) || (rule.type === 'c' && covers(rule.major, major) && covers(rule.minor, minor));
  const listed = spec.linux?.devices?.filter((device) => isStandardDevice(device) && isCovered(device)) ?? [];
  const access = coversAllTypes(rule) ? 'rwm' : rule.access;
  return listed.map(({ type, major, minor }) => ({ allow: true, type, major, minor, access }));
}

/** Replaces each rule that opens a device beyond the standard ones, on a list that starts by denying all. */
function narrowRules(step: Step, narrow: (rule: DeviceRule) => DeviceRule[], text: string): void {
  const resources = resourcesOf(step.spec);
  const before = resources.devices ?? [];
  const rules = before.flatMap((rule) => {
    const narrowed = rule.allow && !isStandardDevice(rule) ? narrow(rule) : [rule];
    return sameJson(narrowed, [rule]) ? narrowed : [...narrowed, ...standardPartOf(rule, step)];
  });
  const [first] = rules;
  if (!first || first.allow || !coversAllTypes(first)) rules.unshift({ allow: false, access: 'rwm' });
  if (sameJson(rules, before)) return;
  resources.devices = rules;
  step.changed(RULES, text);
}

const addedDevices = ({ spec }: Step) =>
  spec.linux?.devices?.filter((device) => device.type !== 'p' && !isStandardDevice(device)) ?? [];

export function noWildcardDevices(_: unknown, step: Step): void {
  narrowRules(step, (rule) => (isWildcard(rule) ? [] : [rule]), 'shuts every device that no rule names by number');
}

export function standardDevices(_: unknown, step: Step): void {
  narrowRules(step, () => [], 'shuts every device but the standard ones');
  const added = new Set(addedDevices(step));
  if (!added.size) return;
  const linux = linuxOf(step.spec);
  linux.devices = linux.devices?.filter((device) => !added.has(device));
  step.changed('linux.devices', `removes ${[...added].map((device) => device.path).join(', ')}`);
}

export function readOnlyDevices(_: unknown, step: Step): void {
  const [added] = addedDevices(step);
  if (added && step.host.isRootless()) {
    throw new Refusal(`only root can make the device ${quote(added.path ?? '')} read-only. Remove it from the spec`);
  }
  const withoutWrite = (rule: DeviceRule): DeviceRule[] => {
    const access = (rule.access ?? '').replaceAll('w', '');
    if (!access) return [];
    return coversAllTypes(rule) ? ['c', 'b'].map((type) => ({ ...rule, type, access })) : [{ ...rule, access }];
  };
  narrowRules(step, withoutWrite, 'allows no write to a device but the standard ones');
}

export function allDevices(_: unknown, step: Step): void {
  const { spec, host } = step;
  const resources = resourcesOf(spec);
  const everything = [{ allow: true, access: 'rwm' }];
  if (!sameJson(resources.devices, everything)) step.changed(RULES, 'opens every device');
  resources.devices = everything;

  // Nodes made anywhere but on a tmpfs would outlive the container, and a user namespace cannot make them.
  const hasOwnDev = spec.mounts?.findLast((mount) => cleanPath(mount.destination) === '/dev')?.type === 'tmpfs';
  if (!hasOwnDev || namespaceOf(spec, 'user') || host.isRootless()) return;
  const linux = linuxOf(spec);
  const present = new Set(linux.devices?.map((device) => device.path));
  const missing = host.devices().filter((device) => !isStandardDevice(device) && !present.has(device.path));
  if (!missing.length) return;
  linux.devices = [...(linux.devices ?? []), ...missing];
  step.changed('linux.devices', `adds the host's ${missing.length} device nodes`);
}
