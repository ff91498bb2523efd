// A container's events from strace, for where the probe cannot be loaded.
import { calls } from '../core/edits/seccomp/syscall-names.js';
import { namesIn, statusAt } from '../system/lookup.js';
import { WATCHED_CALLS } from './calls.js';
import type { WatchedContainer } from './container.js';
import { type Event, messagesIn, type Peer } from './events.js';
import { bytesIn, peerOf, type TracedCall, trace } from './strace.js';
import {
  IDENTITY_CALLS,
  type Identity,
  identityNow,
  numbersOf,
  pathsOf,
  programOf,
  withIdentities,
} from './strace-processes.js';

/** The busiest calls, which no built-in entitlement stops. */
const UNWATCHED =
  calls(`futex readv writev pread64 pwrite64 lseek close epoll_pwait ppoll pselect6 nanosleep clock_nanosleep
  clock_gettime gettimeofday sched_yield rt_sigaction rt_sigprocmask munmap mprotect madvise brk getpid fstat`);
const DENIAL_ERRNOS = /^E(?:PERM|ACCES|ROFS|NOSYS|MFILE|XDEV|BUSY)$/;
const MOST_CALLS = 200_000;

const socketOf = ({ name, args, result }: TracedCall) =>
  /^\d+<socket:\[(\d+)\]>/.exec(name === 'socket' ? result : args)?.[1];
const isTraffic = ({ name }: TracedCall) => /^(?:send|receive)/.test(WATCHED_CALLS.get(name)?.role ?? '');

/** Follows a trace's sockets, and keeps the calls that the probe would have gathered. */
class Calls {
  readonly kept: TracedCall[] = [];
  lost = 0;
  readonly #datagrams = new Set<string>();
  readonly #servers = new Set<string>();
  readonly #peers = new Map<string, Peer>();

  /** A trace from the start begins in the runtime's own last calls, which are not the workload's. */
  constructor(private hasBegun: boolean) {}

  isDns = (call: TracedCall) => isTraffic(call) && (peerOf(call) ?? this.#peers.get(socketOf(call) ?? ''))?.port === 53;
  isDatagram = (call: TracedCall) => this.#datagrams.has(socketOf(call) ?? '');

  #isKept(call: TracedCall): boolean {
    const { name, errno, args } = call;
    const role = WATCHED_CALLS.get(name)?.role;
    if (DENIAL_ERRNOS.test(errno ?? '') || IDENTITY_CALLS.test(name) || role === 'address' || this.isDns(call))
      return true;
    if (isTraffic(call))
      return name.startsWith('send') && Boolean(peerOf(call)) && !this.#servers.has(socketOf(call) ?? '');
    // The hexadecimal is "/dev/".
    if (role?.startsWith('open'))
      return errno
        ? errno === 'ENOENT' && args.includes('"\\x2f\\x64\\x65\\x76\\x2f')
        : name === 'creat' || /O_(?:WRONLY|RDWR|CREAT)/.test(args);
    return (role === 'always' || role === 'symlink') && !errno;
  }

  see = (call: TracedCall): void => {
    const [socket = '', peer] = [
      socketOf(call),
      call.name === 'connect' || call.name === 'bind' ? peerOf(call) : undefined,
    ];
    if (call.name === 'socket' && call.args.includes('SOCK_DGRAM')) this.#datagrams.add(socket);
    if (call.name === 'connect' && peer?.port === 53) this.#peers.set(socket, peer);
    if (call.name === 'bind' && peer?.port) this.#servers.add(socket);
    this.hasBegun ||= call.name.startsWith('execve');
    if (!this.hasBegun || !this.#isKept(call)) return;
    if (this.kept.length < MOST_CALLS) this.kept.push(call);
    else this.lost++;
  };
}

function eventsOf(call: TracedCall, who: Identity, seen: Calls): Event[] {
  const { name, errno, pid } = call;
  const actor = { pid, program: programOf(call, who), uid: who.uid, gid: who.gid, count: 1 };
  if (seen.isDns(call)) return [{ ...actor, kind: 'dns', messages: bytesIn(call.args).flatMap(messagesIn) }];
  const { path: index, descriptor, source: sourceIndex, role } = WATCHED_CALLS.get(name) ?? {};
  const peer = role === 'address' || isTraffic(call) ? peerOf(call) : undefined;
  const paths =
    !peer && (index !== undefined || descriptor !== undefined || role === 'address') ? pathsOf(call, who.folder) : [];
  const path = /^(?:link|symlink|rename)/.test(name) ? paths.at(-1) : paths[0];
  const given = (rest?: string) => (rest === undefined ? undefined : { start: '/', rest });
  if (!name.startsWith('execve') || errno) {
    const source = sourceIndex === undefined ? undefined : given(paths[0]);
    const linkText = role === 'symlink' ? String(bytesIn(call.args)[0] ?? '') : undefined;
    const files = { path, given: given(path), source, linkText };
    return [
      { ...actor, kind: 'call', name, args: numbersOf(call), errno, ...files, peer, isDatagram: seen.isDatagram(call) },
    ];
  }
  // A program such as busybox runs itself again.
  if (!path || path.startsWith('/proc/')) return [];
  return [
    { ...actor, kind: 'exec', program: path.slice(path.lastIndexOf('/') + 1), given: given(path), calledAs: path },
  ];
}

function processesOf(pid: number): number[] {
  const identity = (one: number | string) => statusAt(`/proc/${one}/ns/mnt`)?.ino;
  const own = identity(pid);
  return namesIn('/proc')
    .filter((name) => /^\d+$/.test(name) && identity(name) === own)
    .map(Number);
}

/** Returns once it follows the container. The function that ends it gives all events, and the number that had no room. */
export async function followWithStrace(container: WatchedContainer, isFromStart: boolean) {
  const { state, enforced } = container;
  const pids = isFromStart ? [state.pid] : processesOf(state.pid);
  const identities = new Map<number, Identity>();
  for (const pid of isFromStart ? [] : pids)
    for (const thread of namesIn(`/proc/${pid}/task`)) identities.set(Number(thread), identityNow(pid));
  const seen = new Calls(!isFromStart);
  const end = await trace(pids, { calls: `!${UNWATCHED.map((name) => `?${name}`)}`, bytes: 512, see: seen.see });
  const { user, cwd = '/' } = enforced.process ?? {};
  const first = (pid: number) => identities.get(pid) ?? { uid: user?.uid ?? 0, gid: user?.gid ?? 0, folder: cwd };
  return async () => {
    await end();
    const events = withIdentities(seen.kept, first).flatMap(([call, who]) => eventsOf(call, who, seen));
    return { events, lost: seen.lost };
  };
}
