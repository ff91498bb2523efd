// What runc and crun act on besides the fields that we edit, and that could undo those edits. The runtime behind the
// wrapper may change, so each is refused under both.
import type { TaggedEdit } from '../edits/edit.js';
import { formatPath, isObject, isTextList, type JsonPath } from '../oci/json-value.js';
import { quote, Refusal } from '../oci/refusal.js';
import type { Spec } from '../oci/spec.js';
import { isUndoneBy, type Override } from './undone-by.js';

/** `anything` could undo every edit. */
type Effect = Override | 'anything';

const HARMLESS = [
  /^run\.oci\.(?:keep_original_groups|mount_context_type|pidfd_receiver|hooks\.std(?:out|err))$/,
  // A receiver hears only of the calls that the filter hands to it, and a denial takes a call out of those.
  /^run\.oci\.seccomp(?:\.receiver|_fail_unknown_syscall)$/,
  // What CRI-O, Podman and their users set on a scope's life.
  /^org\.systemd\.property\.(?:After|Before|Wants|Requires|BindsTo|PartOf|CollectMode|DefaultDependencies|Description)$/,
  /^org\.systemd\.property\.(?:Kill(?:Mode|Signal)|SendSIG(?:HUP|KILL)|(?:TimeoutStop|RuntimeMax)U?Sec)$/,
];

/** The first row whose key matches counts. The last ones cover what later versions add. */
const ANNOTATIONS: [key: RegExp, effect: Effect, how: string, harmlessValue?: RegExp][] = [
  // runc stores annotations as "key=value", and would read such a key as another: the bundle's, or our record.
  [/=/, 'anything', 'has "=" in its key, so runc would take it for another annotation'],
  [/^bundle$/, 'anything', "makes runc's exec read another config.json"],
  [/^run\.oci\.seccomp_bpf_data$/, 'seccomp-filter', 'makes crun load another seccomp filter'],
  [/^run\.oci\.systemd\.force_cgroup_v1$/, 'cgroup-mount', "makes crun mount one of the host's cgroup hierarchies"],
  [/^run\.oci\.(?:systemd\.subgroup|delegate-cgroup)$/, 'cgroup', 'makes crun use another cgroup', /^[\w-]*$/],
  [/^org\.systemd\.property\./, 'cgroup', "has systemd set the container's cgroup"],
  [/^org\.criu\./, 'anything', 'gives CRIU options of its own for a restore'],
  [/^run\.oci\./, 'anything', 'changes how crun sets up the container'],
];

const FIELDS: [name: string, isSet: (spec: Spec) => unknown, effect: Effect, how: string][] = [
  [
    'linux.netDevices',
    ({ linux }) => Object.keys(linux?.netDevices ?? {}).length,
    'net-device',
    "moves one of the host's interfaces into the container",
  ],
  [
    'linux.resources.cpu.realtimeRuntime',
    ({ linux }) => linux?.resources?.cpu?.realtimeRuntime,
    'real-time',
    'gives real-time processor time, which no quota counts',
  ],
  [
    'process.scheduler',
    ({ process }) => /FIFO|RR|DEADLINE/.test(process?.scheduler?.policy ?? ''),
    'real-time',
    'asks for real-time scheduling, which no quota counts',
  ],
];

/** crun ends a string at a NUL, and so would see another key, path or name than we do. */
function pathToNul(value: unknown): JsonPath | undefined {
  if (typeof value === 'string') return value.includes('\0') ? [] : undefined;
  if (!Array.isArray(value) && !isObject(value)) return undefined;
  // Most of a spec is lists of names.
  if (Array.isArray(value) && isTextList(value) && !value.join('').includes('\0')) return undefined;
  for (const [key, item] of Object.entries(value)) {
    const rest = key.includes('\0') ? [] : pathToNul(item);
    if (rest) return [Array.isArray(value) ? Number(key) : key, ...rest];
  }
  return undefined;
}

/** Refuses a spec, or a part of one, with anything in it that could undo one of `edits`. */
export function refuseOverrides(spec: Spec, edits: readonly TaggedEdit[]): void {
  const refuse = (what: string, effect: Effect, how: string) => {
    const from = edits.find((edit) => effect === 'anything' || isUndoneBy(edit, effect))?.from;
    if (from) throw new Refusal(`${what} ${how}, which could undo ${from}. Remove it, or take that entitlement out`);
  };
  if (!edits.length) return;
  const nul = pathToNul(spec);
  if (nul) refuse(formatPath(nul), 'anything', 'holds a NUL character, so crun would read it differently');
  for (const [key, value] of Object.entries(spec.annotations ?? {})) {
    const row = HARMLESS.some((pattern) => pattern.test(key)) ? undefined : ANNOTATIONS.find(([own]) => own.test(key));
    if (row && !row[3]?.test(value)) refuse(`the annotation ${quote(key)}`, row[1], row[2]);
  }
  for (const [name, isSet, effect, how] of FIELDS) if (isSet(spec)) refuse(name, effect, how);
}
