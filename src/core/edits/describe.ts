import type { SyscallArg } from '../oci/spec.js';
import type { AppArmorRule, Edit, EditOf } from './edit.js';
import { formatAmount } from './resources/quantities.js';

const SIGNS: Record<string, string> = { EQ: '=', NE: '≠', LT: '<', LE: '≤', GT: '>', GE: '≥' };

const list = (items: readonly string[]) => items.join(', ');

function condition({ index = 0, op, value = 0, valueTwo = 0 }: SyscallArg): string {
  const sign = SIGNS[op.replace('SCMP_CMP_', '')];
  return `argument ${index} ${sign ? `${sign} ${value}` : `& 0x${value.toString(16)} = 0x${valueTwo.toString(16)}`}`;
}

/** The catalogue's own conditions, which have names. */
const NAMED_CONDITIONS: [calls: RegExp, condition: string, words: string][] = [
  [/^socket/, 'argument 0 ≠ 1', 'for every address family but AF_UNIX'],
  [/^(?:clone|unshare)$/, 'argument 0 & 0x10000000 = 0x10000000', 'with the flag CLONE_NEWUSER'],
];

function callWhen({ name, args }: EditOf<'deny-syscall-when' | 'allow-syscall-when'>): string {
  const conditions = args.map(condition).join(' and ');
  const named = NAMED_CONDITIONS.find(([calls, own]) => calls.test(name) && own === conditions);
  return `${name} ${named?.[2] ?? `when ${conditions}`}`;
}

function appArmorRule(rule: AppArmorRule): string {
  if ('file' in rule) return `${rule.effect} ${rule.access} on ${rule.file}`;
  return `${rule.effect} ${'network' in rule ? `network ${rule.network}` : rule.capability}`;
}

const WORDS: { [K in Edit['kind']]: string | ((edit: EditOf<K>) => string) } = {
  'keep-capabilities': (edit) =>
    `keeps ${edit.capabilities.length ? `at most ${list(edit.capabilities)}` : 'none'} of the spec's capabilities`,
  'shed-capabilities': (edit) => `drops ${list(edit.capabilities)}, unless another entitlement grants it`,
  'forbid-capabilities': (edit) => `forbids ${list(edit.capabilities)}`,
  'grant-capabilities': (edit) => `grants ${list(edit.capabilities)}, with the system calls they need`,
  'no-new-privileges': 'allows no new privileges',
  'refuse-root': 'refuses a process whose uid is root on the host',
  'deny-syscalls': (edit) => `blocks ${list(edit.names)}${edit.errno ? ` with errno ${edit.errno}` : ''}`,
  'deny-syscall-when': (edit) => `blocks ${callWhen(edit)}`,
  'socket-families': (edit) => `blocks every socket family but ${list(edit.families)}`,
  'allow-syscalls': (edit) => `allows ${list(edit.names)}`,
  'allow-syscall-when': (edit) => `allows ${callWhen(edit)}`,
  'own-namespace': (edit) => `gives a fresh ${edit.type} namespace, even where the spec joins one`,
  'leave-host-namespace': (edit) => `gives a fresh ${edit.type} namespace where the spec uses the host's`,
  'host-namespace': (edit) => `shares the host's ${edit.type} namespace`,
  'reserve-low-ports': 'reserves the ports below 1024',
  egress: ({ destination }) =>
    `refuses every outgoing packet but replies and those to localhost${destination === 'none' ? '' : ` and ${destination}`}`,
  'mask-paths': (edit) => `hides ${list(edit.paths)}`,
  'unmask-paths': (edit) => `uncovers ${edit.paths ? list(edit.paths) : 'every masked path'}`,
  'read-only-paths': (edit) => `makes ${list(edit.paths)} read-only`,
  'writable-paths': (edit) => `makes ${edit.paths ? list(edit.paths) : 'every read-only path'} writable`,
  'read-only-sys': 'makes /sys read-only',
  'writable-sys': 'makes /sys writable',
  'read-only-cgroups': 'makes the cgroup filesystem read-only',
  'read-only-root': "makes the root read-only, with a fresh, writable copy of the image's /tmp and /run",
  'keep-writable': (edit) => `keeps ${edit.path} of the image as writable as it was`,
  'no-exec-mounts': 'allows no execution from a volume or from any mount that is writable',
  'keep-executable': ({ path }) =>
    `allows no execution from the image's bin, sbin and libexec folders and its PATH${path === 'none' ? '' : `, but for ${path}`}`,
  'mask-matches': (edit) => `hides ${edit.pattern}`,
  'read-only-mounts': (edit) => `makes what is mounted at ${list(edit.destinations)} read-only`,
  'read-only-volumes': 'makes volumes and their submounts read-only',
  'refuse-volumes': 'refuses a spec with a volume',
  'refuse-unsafe-mounts': "refuses a mount of the host's system folders or an engine's socket",
  'add-mount': ({ mount }) => `mounts ${mount.source ?? mount.type} at ${mount.destination}`,
  'remove-mount': (edit) => `removes the mount at ${edit.destination}`,
  'host-proc': "mounts the host's /proc read-only at /host/proc, masked as /proc is",
  'standard-devices': 'removes every device but the standard ones',
  'read-only-devices': 'allows no write to a device but the standard ones',
  'no-wildcard-devices': 'removes wildcard device rules',
  'all-devices': "opens every device, and adds the host's device nodes",
  ceiling: (edit) => `limits ${edit.resource} to ${formatAmount(edit.resource, BigInt(edit.limit))} at most`,
  'apparmor-rules': (edit) => `adds AppArmor rules: ${list(edit.rules.map(appArmorRule))}`,
  'apparmor-file': (edit) => `stacks the host's AppArmor file apparmor/${edit.name}.toml`,
  'engine-api': ({ part }) =>
    part === 'none' ? "takes the engine's socket away" : `filters the engine's socket, and lets ${part} through`,
  'api-access': (edit) =>
    `${edit.access === 'deny' ? 'denies' : 'does not deny'} ${edit.subset} of the API ${edit.api}`,
};

/** What an edit does to any spec, in plain words. */
export function describeEdit(edit: Edit): string {
  const words = WORDS[edit.kind] as string | ((edit: Edit) => string);
  return typeof words === 'string' ? words : words(edit);
}
