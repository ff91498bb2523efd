// What every profile holds to unless a grant lifts it: no less than the engines' own default profiles deny.
import { allow, deny, type Line } from './rule.js';

export interface Lifted {
  mount?: boolean;
  procWrites?: boolean;
  sysWrites?: boolean;
  kernelSecrets?: boolean;
  hostProcesses?: boolean;
  tracing?: boolean;
}

/** Whether a grant needs something that an engine's default profile denies. Tracing its own processes is allowed there. */
export const liftsDefault = ({ tracing: _, ...lifted }: Lifted) => Object.values(lifted).some(Boolean);

/** Labels under which a runtime or engine runs: none on most hosts, one of these on newer Ubuntu. */
const RUNTIMES = ['unconfined', 'runc', 'crun', 'podman', 'rootlesskit'];

/** Globs for every name but `word`, which AppArmor has no way to say outright. */
function allBut(word: string): string {
  const letters = [...word];
  const strays = letters.map((letter, index) => `${word.slice(0, index)}[^${letter}/]*`);
  const shorter = letters.slice(1).map((_, index) => word.slice(0, index + 1));
  return `{${[...strays, ...shorter].join(',')}}`;
}

const PROC_WRITES = [
  '"/proc/*" w',
  // Process folders stay writable, and so do the IPC namespace's own kernel.shm* settings.
  '"/proc/{[^0-9s/],s[^y/],sy[^s/],sys[^/]}*/**" w',
  `"/proc/sys/${allBut('kernel')}{,/**}" w`,
  `"/proc/sys/kernel/${allBut('shm')}{,/**}" w`,
];

// The cgroup filesystem is left to its mount's options.
const SYS_WRITES = [`"/sys/${allBut('fs')}/**" wlkx`, `"/sys/fs/${allBut('cgroup')}/**" wlkx`];

const KERNEL_SECRETS = [
  '"/proc/{kcore,kmem,mem,sysrq-trigger}" rwlkx',
  '"/sys/{firmware,kernel/security,devices/virtual/powercap}/**" rwlkx',
];

/** `peers` are the labels of the container's own processes; `runtime` is the label that we run under. */
export function baseline(lifted: Lifted, peers: readonly string[], runtime?: string): Line[] {
  const unless = (isLifted: boolean | undefined, rules: string[]) => (isLifted ? [] : rules.map((rule) => deny(rule)));
  return [
    allow('file'),
    allow('umount'),
    deny('network alg'),
    ...(lifted.mount ? ['mount', 'remount', 'pivot_root'].map(allow) : [deny('mount')]),
    ...[...new Set([...RUNTIMES, runtime ?? 'unconfined'])].map((label) => allow(`signal (receive) peer="${label}"`)),
    ...peers.flatMap((peer) => [allow(`signal peer="${peer}"`), allow(`ptrace peer="${peer}"`)]),
    ...(lifted.hostProcesses ? [allow('signal'), allow(lifted.tracing ? 'ptrace' : 'ptrace (read)')] : []),
    ...unless(lifted.procWrites, PROC_WRITES),
    ...unless(lifted.sysWrites, SYS_WRITES),
    ...unless(lifted.kernelSecrets, KERNEL_SECRETS),
  ];
}
