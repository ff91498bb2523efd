// An update as the runtime is to get it. Podman and containerd's CRI send every limit that they have stored, which is
// the author's and not the one that we enforced.
import { applyEdits } from '../edits/apply.js';
import type { TaggedEdit } from '../edits/edit.js';
import type { Host } from '../edits/host.js';
import { cloneJson, type JsonObject } from '../oci/json-value.js';
import { type Resources, toInt } from '../oci/spec.js';
import type { ContainerRecord, Running } from './record.js';
import { isUndoneBy } from './undone-by.js';
import { cgroupCeilings, checkUpdate, type LiveLimits } from './update.js';

const LIMITS: [section: string, key: string][] = [
  ['memory', 'limit'],
  ['memory', 'swap'],
  ['pids', 'limit'],
  ...['memory.max', 'memory.swap.max', 'pids.max', 'cpu.max'].map((key): [string, string] => ['unified', key]),
];

/** The first release recorded no device edits, and these are the entitlements that had one. */
const DEVICE_EDIT_OF: Record<string, 'standard-devices' | 'read-only-devices' | 'no-wildcard-devices'> = {
  'host.devices.none': 'standard-devices',
  'host.devices.view': 'read-only-devices',
  'security.confined': 'no-wildcard-devices',
  'security.view': 'no-wildcard-devices',
};

function deviceEdits({ edits, entitlements }: ContainerRecord): TaggedEdit[] {
  const recorded = edits.filter((edit) => edit.kind !== 'ceiling' && isUndoneBy(edit, 'update'));
  if (recorded.length) return recorded;
  return entitlements.flatMap(({ name }) => {
    const kind = Object.hasOwn(DEVICE_EDIT_OF, name) && DEVICE_EDIT_OF[name];
    return kind ? [{ kind, from: name }] : [];
  });
}

export const governsUpdates = (record: ContainerRecord) =>
  cgroupCeilings(record).length + deviceEdits(record).length > 0;

/** On cgroup v2, crun takes a period alone for "no quota", and a quota alone for the default period. */
export function missingHalf({ cpu }: Resources, record: ContainerRecord, live: () => LiveLimits) {
  const hasCeiling = cgroupCeilings(record).some(({ resource }) => resource === 'cpus');
  if (!hasCeiling || !cpu?.quota === !cpu?.period) return undefined;
  const key = cpu?.quota ? 'period' : 'quota';
  const value = live()[key];
  return value === undefined ? undefined : { key, value: toInt(value) };
}

/** Whether a limit repeats the author's or lowers it. A negative one, and `max`, stand for none. */
function isNoHigher(given: unknown, authored: unknown): boolean {
  const [own, first] = [given, authored].map((value) =>
    /^[1-9]\d*$/.test(String(value)) ? BigInt(String(value)) : undefined,
  );
  return given === authored || (own !== undefined && first !== undefined && own <= first);
}

export interface UpdateFacts {
  /** The limits in the engine's own spec, where the bundle still has that. */
  authored?: Resources;
  live(): LiveLimits;
  host: Host;
}

/** Holds a repeated or lowered limit at the ceiling, and device rules to the entitlements. Refuses to raise a limit past a ceiling. */
export function amendUpdate(given: Resources, { record, spec }: Running, { authored = {}, live, host }: UpdateFacts) {
  const edits = [...cgroupCeilings(record), ...deviceEdits(record)];
  const facts: Host = {
    ...host,
    apparmorLabel: undefined,
    swap: () => 'accounted',
    cpusAbove: () => host.cpusAbove?.(spec?.linux?.cgroupsPath),
    whyNoCgroups: undefined,
  };
  const enforced = applyEdits({ linux: { resources: given, devices: spec?.linux?.devices } }, edits, facts);
  const held = enforced.spec.linux?.resources ?? {};
  const update = cloneJson(given);
  const sectionOf = (resources: Resources, name: string) => (resources[name] ?? {}) as JsonObject;

  for (const [section, key] of LIMITS) {
    const [own, value] = [sectionOf(update, section), sectionOf(authored, section)[key]];
    if (value && isNoHigher(own[key], value)) own[key] = sectionOf(held, section)[key];
    // To runc a zero changes nothing, and crun may write it.
    if (own[key] === 0 && sectionOf(held, section)[key] !== 0) delete own[key];
  }
  const { quota, period } = given.cpu ?? {};
  if (quota && isNoHigher(quota, authored.cpu?.quota) && (!period || period === (authored.cpu?.period || 100_000))) {
    update.cpu = { ...update.cpu, quota: held.cpu?.quota, period: held.cpu?.period };
  }
  // runc ignores these, and crun applies them.
  if (given.devices?.length) update.devices = held.devices;

  checkUpdate(update, record, live);
  const half = missingHalf(update, record, live);
  if (half) update.cpu = { ...update.cpu, [half.key]: half.value };
  return update;
}
