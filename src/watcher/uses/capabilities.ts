// Uses of capabilities and of system calls.
import { CAPABILITIES } from '../../core/edits/process/capability-names.js';
import { FAMILIES } from '../../core/edits/seccomp/address-families.js';
import { holds, matchesOf } from '../../core/edits/seccomp/conditions.js';
import { blocks, Filter } from '../../core/edits/seccomp/filter.js';
import type { Spec, SyscallRule } from '../../core/oci/spec.js';
import { capabilityUse, type Operation, type Use } from '../../evidence/use.js';
import { BLOCKABLE } from '../calls.js';
import type { WatchedContainer } from '../container.js';
import type { Call, CapabilityCheck } from '../events.js';

type Attempt = Pick<Call, 'name' | 'args' | 'path'>;

const [SOCK_RAW, PR_CAPBSET_DROP, PR_SET_SECUREBITS, NETLINK_AUDIT, S_ISGID] = [3n, 24n, 28n, 9n, 0o2000n];
const [CLONE_NEWUSER, CLONE_NEW_OTHERS] = [0x10000000n, 0x6e020000n];
const SOCKET_TYPES = ['', 'SOCK_STREAM', 'SOCK_DGRAM', 'SOCK_RAW', 'SOCK_RDM', 'SOCK_SEQPACKET'];

const familyOf = ({ args: [number = 0n] }: Attempt) => FAMILIES[Number(BigInt.asUintN(32, number))] ?? String(number);
const isRaw = (call: Attempt) =>
  familyOf(call) === 'packet' || (/^inet/.test(familyOf(call)) && ((call.args[1] ?? 0n) & 0xfn) === SOCK_RAW);

/** By call, the capability that it takes and what for. Without an operation, the call's name says that. */
const NEEDS: [calls: RegExp, capability: string, does?: Operation['does'], applies?: (call: Attempt) => boolean][] = [
  [/chown/, 'CHOWN', 'chown'],
  [/chmod|^utime/, 'FOWNER', 'chmod'],
  [/^(?:unlink|rmdir|rename)/, 'FOWNER', 'unlink'],
  [/^set\w*uid/, 'SETUID', 'setuid'],
  [/^set\w*gid|^setgroups/, 'SETGID', 'setgid'],
  [/kill$|^pidfd_send_signal/, 'KILL', 'kill'],
  [/^mknod/, 'MKNOD', 'mknod'],
  [/^chroot/, 'SYS_CHROOT', 'chroot'],
  [/^capset/, 'SETPCAP', 'capset'],
  [/^prctl/, 'SETPCAP', 'capset', ({ args: [option] }) => option === PR_CAPBSET_DROP || option === PR_SET_SECUREBITS],
  [/(?:set|remove)xattr/, 'SETFCAP', 'setcap'],
  [/^socket$/, 'NET_RAW', 'raw-socket', isRaw],
  [/^(?:ioctl|setsockopt)/, 'NET_ADMIN', 'configure-network'],
  [/^(?:u?mount|pivot_root|fs(?:open|mount|pick)|move_mount|set(?:host|domain)name|setns|swapo)/, 'SYS_ADMIN'],
  [/^(?:bpf$|perf_event_open)/, 'SYS_ADMIN'],
  [/_module$/, 'SYS_MODULE'],
  [/^open_by_handle_at/, 'DAC_READ_SEARCH'],
  [/^(?:setpriority|sched_set)/, 'SYS_NICE', 'raise-priority'],
  [/^mlock/, 'IPC_LOCK', 'lock-memory'],
  [/^(?:settimeofday|clock_settime|adjtimex)/, 'SYS_TIME', 'set-clock'],
  [/^(?:setrlimit|prlimit)/, 'SYS_RESOURCE', 'raise-limit'],
];

/** What a capability is usually for, where the call does not tell. */
const USUAL_OPERATIONS: Record<string, Operation> = {
  CAP_AUDIT_WRITE: { does: 'audit' },
  CAP_DAC_OVERRIDE: { does: 'bypass-mode' },
  CAP_DAC_READ_SEARCH: { does: 'bypass-read-mode' },
  CAP_FSETID: { does: 'keep-setgid-bit' },
  CAP_IPC_LOCK: { does: 'lock-memory' },
  CAP_NET_ADMIN: { does: 'configure-network' },
  CAP_NET_BIND_SERVICE: { does: 'bind' },
};

function needOf(call: Attempt): { capability: string; operation: Operation } | undefined {
  const [, name, does = 'call'] =
    NEEDS.find(([calls, , , applies]) => calls.test(call.name) && (applies?.(call) ?? true)) ?? [];
  const operation = does === 'call' ? { does, name: call.name } : { does, path: call.path };
  return name ? { capability: `CAP_${name}`, operation } : undefined;
}

export function useOfCheck(check: CapabilityCheck): Use {
  const { capability, name } = check;
  const need = needOf(check);
  const operation = need?.capability === capability ? need.operation : USUAL_OPERATIONS[capability];
  return capabilityUse(capability, operation ?? { does: 'call', name });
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
  return chosen.length > MOST_CHOSEN ? [] : chosen.map((one) => capabilityUse(one, { does: 'retain' }));
}

/** Without the probe, opening the audit log's socket is the only sign of writing to it. */
export const opensAuditLog = (call: Call) =>
  call.name === 'socket' && familyOf(call) === 'netlink' && call.args[2] === NETLINK_AUDIT;

export const AUDIT_USE = capabilityUse('CAP_AUDIT_WRITE', { does: 'audit' });

function isFiltered(spec: Spec, { name, args: numbers }: Call): boolean {
  const filter = Filter.of(spec);
  const applies = ({ args }: SyscallRule) =>
    matchesOf(args).some((match) => match.every((arg) => holds(arg, numbers[arg.index ?? 0] ?? 0n)));
  const rules = filter?.rulesFor(name).filter(applies) ?? [];
  return rules.length ? rules.some(({ action }) => blocks(action)) : Boolean(filter?.blocksByDefault);
}

function callUse(call: Call): Use & { kind: 'call' | 'socket' } {
  const { name, args } = call;
  if (name === 'socket' || name === 'socketpair') {
    const type = SOCKET_TYPES[Number((args[1] ?? 0n) & 0xfn)] || undefined;
    return { kind: 'socket', subject: familyOf(call), type, capability: isRaw(call) ? 'CAP_NET_RAW' : undefined };
  }
  const makesUserNamespace = /^(?:clone|unshare)$/.test(name) && Boolean((args[0] ?? 0n) & CLONE_NEWUSER);
  return { kind: 'call', subject: name, makesUserNamespace, capability: needOf(call)?.capability };
}

/** A call that worked, if an entitlement could block it. Its capability has a use of its own. */
export function useOfCall(call: Call, { isOnHostNetwork }: WatchedContainer): Use | undefined {
  const use = { ...callUse(call), capability: undefined };
  if (use.kind === 'socket' && isOnHostNetwork && use.subject !== 'unix') return { ...use, isOnHost: true };
  return use.kind === 'socket' || use.makesUserNamespace || BLOCKABLE.includes(call.name) ? use : undefined;
}

/** A call that our filter stopped. Null for one that another filter did, of which no more can be said. */
export function filteredCall(call: Call, container: WatchedContainer): Use | null | undefined {
  if ((call.errno !== 'EPERM' && call.errno !== 'ENOSYS') || !isFiltered(container.enforced, call)) return undefined;
  // On ENOSYS from clone3, every libc calls clone.
  if (call.name === 'clone3') return null;
  const needed = needOf(call)?.capability ?? '';
  // An engine blocks this call by itself once --cap-drop has taken its capability.
  if (isFiltered(container.original, call))
    return call.name === 'chroot' && !container.entitlements.length ? undefined : null;
  const wasHopeless = /^CAP_(?:SYS_|NET_RAW|DAC)/.test(needed) && !container.has(container.original, needed, call.uid);
  return wasHopeless ? null : callUse(call);
}

/** The capability that a call failed for want of, if its name tells. */
export function missingCapability(call: Call): Use | undefined {
  const need = call.errno === 'EPERM' ? needOf(call) : undefined;
  return need && capabilityUse(need.capability, need.operation);
}
