// What runc and crun act on besides the fields that we edit, and that could undo those edits. The runtime behind the
// wrapper may change, so each is refused under both.

import type { Edit, TaggedEdit } from '../edits/edit.js';
import { formatPath, isObject, isTextList, type JsonPath } from '../oci/json-value.js';
import { quote, Refusal } from '../oci/refusal.js';
import type { Spec } from '../oci/spec.js';

type Undoes = (edit: Edit) => boolean;

const ofKind =
  (...kinds: Edit['kind'][]): Undoes =>
  ({ kind }) =>
    kinds.includes(kind);

const anything: Undoes = () => true;
const seccomp = ofKind('deny-syscalls', 'deny-syscall-when', 'allow-syscalls', 'allow-syscall-when');
const cpuCeiling: Undoes = (edit) => edit.kind === 'ceiling' && edit.resource === 'cpus';
const ownNetwork: Undoes = (edit) => edit.kind === 'own-namespace' && edit.type === 'network';

export const restsOnCgroup: Undoes = (edit) =>
  edit.kind === 'ceiling'
    ? edit.resource !== 'open-files'
    : ofKind('standard-devices', 'read-only-devices', 'no-wildcard-devices', 'egress')(edit);

const HARMLESS = [
  /^run\.oci\.(?:keep_original_groups|mount_context_type|pidfd_receiver|hooks\.std(?:out|err))$/,
  // A receiver hears only of the calls that the filter hands to it, and a denial takes a call out of those.
  /^run\.oci\.seccomp(?:\.receiver|_fail_unknown_syscall)$/,
  // What CRI-O, Podman and their users set on a scope's life.
  /^org\.systemd\.property\.(?:After|Before|Wants|Requires|BindsTo|PartOf|CollectMode|DefaultDependencies|Description)$/,
  /^org\.systemd\.property\.(?:Kill(?:Mode|Signal)|SendSIG(?:HUP|KILL)|(?:TimeoutStop|RuntimeMax)U?Sec)$/,
];

/** The first row whose key matches counts. The last ones cover what later versions add. */
const ANNOTATIONS: [key: RegExp, undoes: Undoes, how: string, harmlessValue?: RegExp][] = [
  // runc stores annotations as "key=value", and would read such a key as another: the bundle's, or our record.
  [/=/, anything, 'has "=" in its key, so runc would take it for another annotation'],
  [/^bundle$/, anything, "makes runc's exec read another config.json"],
  [/^run\.oci\.seccomp_bpf_data$/, seccomp, 'makes crun load another seccomp filter'],
  [
    /^run\.oci\.systemd\.force_cgroup_v1$/,
    ofKind('read-only-sys', 'read-only-cgroups', 'refuse-volumes', 'read-only-volumes', 'refuse-unsafe-mounts'),
    "makes crun mount one of the host's cgroup hierarchies",
  ],
  [/^run\.oci\.(?:systemd\.subgroup|delegate-cgroup)$/, restsOnCgroup, 'makes crun use another cgroup', /^[\w-]*$/],
  [/^org\.systemd\.property\./, restsOnCgroup, "has systemd set the container's cgroup"],
  [/^org\.criu\./, anything, 'gives CRIU options of its own for a restore'],
  [/^run\.oci\./, anything, 'changes how crun sets up the container'],
];

const FIELDS: [name: string, isSet: (spec: Spec) => unknown, undoes: Undoes, how: string][] = [
  [
    'linux.netDevices',
    ({ linux }) => Object.keys(linux?.netDevices ?? {}).length,
    ownNetwork,
    "moves one of the host's interfaces into the container",
  ],
  [
    'linux.resources.cpu.realtimeRuntime',
    ({ linux }) => linux?.resources?.cpu?.realtimeRuntime,
    cpuCeiling,
    'gives real-time processor time, which no quota counts',
  ],
  [
    'process.scheduler',
    ({ process }) => /FIFO|RR|DEADLINE/.test(process?.scheduler?.policy ?? ''),
    cpuCeiling,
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
  const refuse = (what: string, undoes: Undoes, how: string) => {
    const from = edits.find(undoes)?.from;
    if (from) throw new Refusal(`${what} ${how}, which could undo ${from}. Remove it, or take that entitlement out`);
  };
  if (!edits.length) return;
  const nul = pathToNul(spec);
  if (nul) refuse(formatPath(nul), anything, 'holds a NUL character, so crun would read it differently');
  for (const [key, value] of Object.entries(spec.annotations ?? {})) {
    const row = HARMLESS.some((pattern) => pattern.test(key)) ? undefined : ANNOTATIONS.find(([own]) => own.test(key));
    if (row && !row[3]?.test(value)) refuse(`the annotation ${quote(key)}`, row[1], row[2]);
  }
  for (const [name, isSet, undoes, how] of FIELDS) if (isSet(spec)) refuse(name, undoes, how);
}
