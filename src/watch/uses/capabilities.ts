// Failures for want of a system call or a capability.

import { execaSync } from 'execa';
import type { Edit } from '../../edits/edit.js';
import { CAPABILITIES } from '../../edits/process/capability-names.js';
import { holds, matchesOf } from '../../edits/seccomp/conditions.js';
import { blocks, Filter } from '../../edits/seccomp/filter.js';
import { deniesCall } from '../../edits/seccomp/rules.js';
import { folderOf, lastPartOf } from '../../oci/paths.js';
import type { Spec, SyscallRule } from '../../oci/spec.js';
import { peerOf, type TracedCall } from '../../watch/strace.js';
import type { Blame, WatchedContainer } from './container.js';
import { type Identity, numbersOf, pathsOf } from './processes.js';

/** By call, the capability that it takes, and the call in words. */
const NEEDS: [calls: RegExp, capability: string, words: string, args?: RegExp][] = [
  [/chown/, 'CHOWN', 'change the owner of'],
  [/chmod|^utime/, 'FOWNER', "change another user's"],
  [/^(?:unlink|rmdir|rename)/, 'FOWNER', "remove another user's"],
  [/^set\w*uid/, 'SETUID', 'change its user'],
  [/^set\w*gid|^setgroups/, 'SETGID', 'change its groups'],
  [/kill$|^pidfd_send_signal/, 'KILL', "signal another user's process"],
  [/^mknod/, 'MKNOD', 'make the device'],
  [/^chroot/, 'SYS_CHROOT', 'change its root to'],
  [/^capset/, 'SETPCAP', 'change its capabilities'],
  [/^prctl/, 'SETPCAP', 'change its capabilities', /PR_CAPBSET_DROP|PR_SET_SECUREBITS/],
  [/setxattr/, 'SETFCAP', 'set a file capability on'],
  [/^socket$/, 'NET_RAW', 'open a raw socket', /AF_PACKET|AF_INET.*SOCK_RAW/],
  [/^(?:ioctl|setsockopt)/, 'NET_ADMIN', 'configure the network', /<socket:/],
  [/^(?:u?mount|pivot_root|fs(?:open|mount|pick)|move_mount|set(?:host|domain)name|setns|swapo)/, 'SYS_ADMIN', 'call'],
  [/^(?:bpf|perf_event_open)$/, 'SYS_ADMIN', 'call'],
  [/_module$/, 'SYS_MODULE', 'call'],
  [/^open_by_handle_at/, 'DAC_READ_SEARCH', 'call'],
  [/^(?:setpriority|sched_set)/, 'SYS_NICE', 'raise its priority'],
  [/^mlock/, 'IPC_LOCK', 'lock memory'],
  [/^(?:settimeofday|clock_settime|adjtimex)/, 'SYS_TIME', 'set the clock'],
  [/^(?:setrlimit|prlimit)/, 'SYS_RESOURCE', 'raise a limit'],
];

const needOf = (call: TracedCall) =>
  NEEDS.find(([calls, , , args]) => calls.test(call.name) && (args?.test(call.args) ?? true)) ?? [];

function isStopped(spec: Spec, name: string, numbers: readonly bigint[]): boolean {
  const filter = Filter.of(spec);
  const applies = ({ args }: SyscallRule) =>
    matchesOf(args).some((match) => match.every((arg) => holds(arg, numbers[arg.index ?? 0] ?? 0n)));
  const rules = filter?.rulesFor(name).filter(applies) ?? [];
  return rules.length ? rules.some(({ action }) => blocks(action)) : Boolean(filter?.blocksByDefault);
}

/** The capabilities that a file asks for when it is run. Node cannot read them, and tar can. */
function capabilitiesOfFile(path: string): string[] {
  const args = [
    '--xattrs',
    '--xattrs-include=security.capability',
    '-cf',
    '-',
    '-C',
    folderOf(path),
    `./${lastPartOf(path)}`,
  ];
  const head = Buffer.from(
    execaSync('tar', args, { encoding: 'buffer', maxBuffer: 4096, reject: false, stdin: 'ignore' }).stdout ?? [],
  ).subarray(0, 1024);
  const key = 'security.capability=';
  const at = head.indexOf(key) + key.length;
  if (at < key.length) return [];
  return CAPABILITIES.filter((_, bit) => (head.readUInt32LE(at + (bit < 32 ? 4 : 12)) >>> (bit % 32)) & 1);
}

function capabilitiesGainedBy(watched: WatchedContainer, path: string | undefined): string[] {
  const file = path ? watched.fileAt(watched.resolve(path)) : undefined;
  if (file?.kind !== 'file') return [];
  return file.uid === 0 && file.mode & 0o4000 ? CAPABILITIES : capabilitiesOfFile(file.onHost);
}

/** The verdict on a failure that `capability` would have prevented. */
export function lackOf(
  name: string,
  tried: string,
  who: Identity,
  watched: WatchedContainer,
  also?: (edit: Edit) => boolean,
): Blame | undefined {
  const capability = `CAP_${name}`;
  if (watched.lost(capability, who.uid)) return watched.blameCapabilities(tried, [capability], also);
  const wouldGain =
    who.uid !== 0 && !watched.original.process?.noNewPrivileges && watched.has(watched.original, capability, 0);
  if (!wouldGain || !capabilitiesGainedBy(watched, who.file).includes(capability)) return undefined;
  return watched.blameCapabilities(
    `${tried}, as a setuid program or by its file capability`,
    [capability],
    (edit) => edit.kind === 'no-new-privileges',
  );
}

function socketWords({ name, args }: TracedCall): string {
  const words = [...args.matchAll(/\b(AF_\w+|SOCK_(?:STREAM|DGRAM|RAW)|CLONE_NEWUSER)\b/g)].map(([word]) => word);
  return name.startsWith('socket')
    ? `open a socket (${words.join(', ')})`
    : `call ${name}${words.length ? ` with ${words}` : ''}`;
}

function byFilter(call: TracedCall, who: Identity, watched: WatchedContainer): Blame | undefined {
  const { name } = call;
  const numbers = numbersOf(call);
  // On ENOSYS from clone3, every libc calls clone.
  if (name === 'clone3' || isStopped(watched.original, name, numbers)) return undefined;
  const [, needed] = needOf(call);
  if (needed && !watched.has(watched.original, `CAP_${needed}`, who.uid) && /^(?:SYS_|NET_RAW|DAC)/.test(needed))
    return undefined;
  const denies = (edit: Edit) => deniesCall(edit, name, numbers);
  return watched.blameCapabilities(socketWords(call), needed ? [`CAP_${needed}`] : [], denies);
}

function lowPort(call: TracedCall, who: Identity, watched: WatchedContainer): Blame | undefined {
  const port = Number(peerOf(call)?.split(':').at(-1));
  const firstFree = Number(watched.original.linux?.sysctl?.['net.ipv4.ip_unprivileged_port_start'] ?? 1024);
  const [tried, reserves] = [`listen on port ${port}`, (edit: Edit) => edit.kind === 'reserve-low-ports'];
  return port >= firstFree ? watched.blame(tried, reserves) : lackOf('NET_BIND_SERVICE', tried, who, watched, reserves);
}

export function blameCapabilities(call: TracedCall, who: Identity, watched: WatchedContainer): Blame | undefined {
  const { name, errno } = call;
  if (errno === 'EACCES' && name === 'bind' && peerOf(call)) return lowPort(call, who, watched);
  if (errno !== 'EPERM' && errno !== 'ENOSYS') return undefined;
  if (isStopped(watched.enforced, name, numbersOf(call))) return byFilter(call, who, watched);
  const [path] = pathsOf(call, who.folder);
  if (name.startsWith('execve')) {
    const lost = capabilitiesGainedBy(watched, path).filter((capability) => watched.lost(capability, 0));
    return watched.blameCapabilities(`run ${path}, which has the file capability ${lost.join(', ')}`, lost);
  }
  const [, needed, words = ''] = needOf(call);
  const object = words === 'call' ? ` ${name}` : /(?:of|'s|on|to|device)$/.test(words) ? ` ${path}` : '';
  return needed && errno === 'EPERM' ? lackOf(needed, words + object, who, watched) : undefined;
}
