// Uses of capabilities and of system calls.
import { CAPABILITIES } from '../../edits/process/capability-names.js';
import { FAMILIES } from '../../edits/seccomp/address-families.js';
import { holds, matchesOf } from '../../edits/seccomp/conditions.js';
import { blocks, Filter } from '../../edits/seccomp/filter.js';
import type { Spec, SyscallRule } from '../../oci/spec.js';
import { BLOCKABLE } from '../calls.js';
import type { WatchedContainer } from '../container.js';
import type { Call, CapabilityCheck } from '../events.js';
import type { Use } from '../use.js';

type Attempt = Pick<Call, 'name' | 'args' | 'path'>;

const [SOCK_RAW, PR_CAPBSET_DROP, PR_SET_SECUREBITS, NETLINK_AUDIT, S_ISGID] = [3n, 24n, 28n, 9n, 0o2000n];
const [CLONE_NEWUSER, CLONE_NEW_OTHERS] = [0x10000000n, 0x6e020000n];
const SOCKET_TYPES = ['', 'SOCK_STREAM', 'SOCK_DGRAM', 'SOCK_RAW', 'SOCK_RDM', 'SOCK_SEQPACKET'];

const familyOf = ({ args: [number = 0n] }: Attempt) => FAMILIES[Number(BigInt.asUintN(32, number))] ?? String(number);
const isRaw = (call: Attempt) =>
  familyOf(call) === 'packet' || (/^inet/.test(familyOf(call)) && ((call.args[1] ?? 0n) & 0xfn) === SOCK_RAW);

/** By call, the capability that it takes, and the call in words. Words that end in a space are followed by its path. */
const NEEDS: [calls: RegExp, capability: string, words: string, applies?: (call: Attempt) => boolean][] = [
  [/chown/, 'CHOWN', 'change the owner of '],
  [/chmod|^utime/, 'FOWNER', "change another user's "],
  [/^(?:unlink|rmdir|rename)/, 'FOWNER', "remove another user's "],
  [/^set\w*uid/, 'SETUID', 'change its user'],
  [/^set\w*gid|^setgroups/, 'SETGID', 'change its groups'],
  [/kill$|^pidfd_send_signal/, 'KILL', "signal another user's process"],
  [/^mknod/, 'MKNOD', 'make the device '],
  [/^chroot/, 'SYS_CHROOT', 'change its root to '],
  [/^capset/, 'SETPCAP', 'change its capabilities'],
  [
    /^prctl/,
    'SETPCAP',
    'change its capabilities',
    ({ args: [option] }) => option === PR_CAPBSET_DROP || option === PR_SET_SECUREBITS,
  ],
  [/(?:set|remove)xattr/, 'SETFCAP', 'set a file capability on '],
  [/^socket$/, 'NET_RAW', 'open a raw socket', isRaw],
  [/^(?:ioctl|setsockopt)/, 'NET_ADMIN', 'configure the network'],
  [
    /^(?:u?mount|pivot_root|fs(?:open|mount|pick)|move_mount|set(?:host|domain)name|setns|swapo|bpf$|perf_event_open)/,
    'SYS_ADMIN',
    '',
  ],
  [/_module$/, 'SYS_MODULE', ''],
  [/^open_by_handle_at/, 'DAC_READ_SEARCH', ''],
  [/^(?:setpriority|sched_set)/, 'SYS_NICE', 'raise its priority'],
  [/^mlock/, 'IPC_LOCK', 'lock memory'],
  [/^(?:settimeofday|clock_settime|adjtimex)/, 'SYS_TIME', 'set the clock'],
  [/^(?:setrlimit|prlimit)/, 'SYS_RESOURCE', 'raise a limit'],
];

const OTHER_WORDS: Record<string, string> = {
  CAP_AUDIT_WRITE: "write to the kernel's audit log",
  CAP_DAC_OVERRIDE: 'use a file against its mode',
  CAP_DAC_READ_SEARCH: 'read a file against its mode',
  CAP_FSETID: "keep a file's setgid bit",
  CAP_IPC_LOCK: 'lock memory',
  CAP_NET_ADMIN: 'configure the network',
  CAP_NET_BIND_SERVICE: 'listen on a port below 1024',
};

function needOf(call: Attempt): { capability: string; tried: string } | undefined {
  const [, name, words = ''] =
    NEEDS.find(([calls, , , applies]) => calls.test(call.name) && (applies?.(call) ?? true)) ?? [];
  const tried = words.endsWith(' ') ? words + (call.path ?? (words.endsWith("'s ") ? 'file' : 'a file')) : words;
  return name ? { capability: `CAP_${name}`, tried: tried || `call ${call.name}` } : undefined;
}

export const capabilityUse = (subject: string, tried: string): Use => ({ kind: 'capability', subject, tried });

export function useOfCheck(check: CapabilityCheck): Use {
  const { capability, name } = check;
  const need = needOf(check);
  return capabilityUse(
    capability,
    need?.capability === capability ? need.tried : (OTHER_WORDS[capability] ?? `call ${name}`),
  );
}

const isOwnId = (id: number, args: readonly bigint[]) =>
  args.every((arg) => [-1, id].includes(Number(BigInt.asIntN(32, arg))));
const idsIn = ({ name, args }: CapabilityCheck) =>
  args.slice(0, /^setres/.test(name) ? 3 : /^setre/.test(name) ? 2 : 1);

/** The kernel often asks for a capability that the call does as well without. By capability, when its answer matters. */
const MATTERS: Record<string, (check: CapabilityCheck) => boolean> = {
  CAP_SYS_ADMIN: (check) =>
    needOf(check)?.capability === 'CAP_SYS_ADMIN' ||
    /^(?:ioctl|quotactl|fanotify_init|seccomp|[lf]?setxattr|open_tree|fsconfig)/.test(check.name) ||
    (/^(?:clone|unshare)$/.test(check.name) && Boolean((check.args[0] ?? 0n) & CLONE_NEW_OTHERS)),
  CAP_SETUID: (check) =>
    !check.name.startsWith('execve') && !(/uid$/.test(check.name) && isOwnId(check.uid, idsIn(check))),
  CAP_SETGID: (check) => !(/gid$/.test(check.name) && isOwnId(check.gid, idsIn(check))),
  CAP_SETPCAP: ({ name }) => name === 'prctl',
  CAP_FSETID: ({ name, args }) => /chmod/.test(name) && Boolean((args[name.includes('at') ? 2 : 1] ?? 0n) & S_ISGID),
  CAP_MKNOD: ({ name }) => name.startsWith('mknod'),
};

/** A check outside any call comes from a page fault or an interrupt. */
export const matters = (check: CapabilityCheck) => Boolean(check.name) && (MATTERS[check.capability]?.(check) ?? true);

/** Whether the lack of a capability shows in no call's result, as when the refusal comes in a reply. */
export function failsSilently({ capability, name }: CapabilityCheck): boolean {
  return /^CAP_(?:AUDIT_WRITE|FSETID)$/.test(capability) || /^(?:send|write$|mlock)/.test(name);
}

/** A longer list is whatever the process had, which it reads first and so can do without. */
const MOST_CHOSEN = 6;

/** The capabilities that a program names when it gives up the rest. The call fails without one, though the kernel checks none. */
export function chosenCapabilities({ name, args }: Call): Use[] {
  const chosen = name === 'capset' ? CAPABILITIES.filter((_, bit) => ((args[2] ?? 0n) >> BigInt(bit)) & 1n) : [];
  return chosen.length > MOST_CHOSEN
    ? []
    : chosen.map((one) => capabilityUse(one, `keep ${one} and give up other capabilities`));
}

/** Without the probe, opening the audit log's socket is the only sign of writing to it. */
export const opensAuditLog = (call: Call) =>
  call.name === 'socket' && familyOf(call) === 'netlink' && call.args[2] === NETLINK_AUDIT;

export const AUDIT_USE = capabilityUse('CAP_AUDIT_WRITE', OTHER_WORDS.CAP_AUDIT_WRITE ?? '');

function isFiltered(spec: Spec, { name, args: numbers }: Call): boolean {
  const filter = Filter.of(spec);
  const applies = ({ args }: SyscallRule) =>
    matchesOf(args).some((match) => match.every((arg) => holds(arg, numbers[arg.index ?? 0] ?? 0n)));
  const rules = filter?.rulesFor(name).filter(applies) ?? [];
  return rules.length ? rules.some(({ action }) => blocks(action)) : Boolean(filter?.blocksByDefault);
}

function callUse(call: Call): Use {
  const { name, args } = call;
  if (name === 'socket' || name === 'socketpair') {
    const words = [`AF_${familyOf(call).toUpperCase()}`, SOCKET_TYPES[Number((args[1] ?? 0n) & 0xfn)]];
    const details = isRaw(call) ? ['CAP_NET_RAW'] : undefined;
    return {
      kind: 'socket',
      subject: familyOf(call),
      tried: `open a socket (${words.filter(Boolean).join(', ')})`,
      details,
    };
  }
  const isNewUser = /^(?:clone|unshare)$/.test(name) && (args[0] ?? 0n) & CLONE_NEWUSER;
  const needed = needOf(call)?.capability;
  const details = [...(isNewUser ? ['new-user'] : []), ...(needed ? [needed] : [])];
  return { kind: 'call', subject: name, tried: `call ${name}${isNewUser ? ' with CLONE_NEWUSER' : ''}`, details };
}

/** A call that worked, if an entitlement could block it. Its capability has a use of its own. */
export function useOfCall(call: Call): Use | undefined {
  const use = callUse(call);
  const details = use.details?.filter((word) => word === 'new-user');
  return use.kind === 'socket' || details?.length || BLOCKABLE.includes(call.name) ? { ...use, details } : undefined;
}

/** A call that our filter stopped. Null for one that another filter did, of which no more can be said. */
export function filteredCall(call: Call, container: WatchedContainer): Use | null | undefined {
  if ((call.errno !== 'EPERM' && call.errno !== 'ENOSYS') || !isFiltered(container.enforced, call)) return undefined;
  // On ENOSYS from clone3, every libc calls clone.
  if (call.name === 'clone3' || isFiltered(container.original, call)) return null;
  const needed = needOf(call)?.capability ?? '';
  const wasHopeless = /^CAP_(?:SYS_|NET_RAW|DAC)/.test(needed) && !container.has(container.original, needed, call.uid);
  return wasHopeless ? null : callUse(call);
}

/** The capability that a call failed for want of, if its name tells. */
export function missingCapability(call: Call): Use | undefined {
  const need = call.errno === 'EPERM' ? needOf(call) : undefined;
  return need && capabilityUse(need.capability, need.tried);
}
