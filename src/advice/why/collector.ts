// Gathers what happens to one container while it is watched, and then says which entitlement stopped what.
import { editsOfKind } from '../../edits/edit.js';
import { calls } from '../../edits/seccomp/syscall-names.js';
import type { Catalogue } from '../../entitlements/lookup.js';
import type { Denied } from '../../sidecar/orders.js';
import { cgroupOf } from '../../system/cgroups.js';
import { namesIn } from '../../system/lookup.js';
import { kernelText } from '../../system/proc.js';
import type { TracedCall, Tracing } from '../../watch/strace.js';
import type { Entitled } from '../../wrapper/container.js';
import { editsNamed } from '../cancelled.js';
import { blameCapabilities } from './capabilities.js';
import { blameCeiling, blameLimits, throttledShare } from './ceilings.js';
import { type Stopped, WatchedContainer } from './container.js';
import { blameFiles } from './files.js';
import { blameInLog, OUT_OF_MEMORY, readKernelLog } from './kernel-log.js';
import { IDENTITY_CALLS, type Identity, identityNow, pathsOf, programOf, withIdentities } from './processes.js';
import { blameRefusal } from './refusals.js';

/** The busiest calls, which no entitlement stops unless a host's own names them. */
const UNWATCHED =
  calls(`futex read write readv writev pread64 pwrite64 lseek close epoll_pwait ppoll pselect6 nanosleep clock_nanosleep
  clock_gettime gettimeofday sched_yield rt_sigaction rt_sigprocmask munmap mprotect madvise brk getpid fstat recvfrom recvmsg`);
const DENIAL_ERRNOS = /^E(?:PERM|ACCES|ROFS|NOSYS|MFILE)$/;
const MOST_CALLS = 200_000;

function mayBeDenial({ name, errno = '', args }: TracedCall): boolean {
  if (DENIAL_ERRNOS.test(errno) || IDENTITY_CALLS.test(name) || name === 'connect') return true;
  // Below /dev.
  return errno === 'ENOENT' && name.startsWith('open') && args.includes('"\\x2f\\x64\\x65\\x76\\x2f');
}

export class DenialCollector {
  #watched?: WatchedContainer;
  readonly #calls: TracedCall[] = [];
  readonly #pids = new Set<number>();
  readonly #identities = new Map<number, Identity>();
  #earlierLog = new Set<string>();
  #cpu: [first: string, last: string] = ['', ''];
  #timer?: NodeJS.Timeout;

  /** `fromStart`: the trace begins in the runtime's own last calls, which are not the workload's. */
  constructor(
    private readonly catalogue: Catalogue,
    private readonly fromStart: boolean,
  ) {}

  get hasEntitlements(): boolean {
    return Boolean(this.#watched?.edits.length);
  }

  /** `request` is what the container asks for. */
  async tracing(request: readonly string[]): Promise<Tracing> {
    this.#earlierLog = new Set((await readKernelLog())?.split('\n'));
    const denied = editsOfKind(
      editsNamed(
        request.map((name) => ({ name })),
        this.catalogue,
      ),
      'deny-syscalls',
    ).flatMap(({ names }) => names);
    let hasBegun = !this.fromStart;
    const see = (call: TracedCall) => {
      hasBegun ||= call.name.startsWith('execve');
      this.#pids.add(call.pid);
      if (hasBegun && this.#calls.length < MOST_CALLS && mayBeDenial(call)) this.#calls.push(call);
    };
    return {
      calls: `!${UNWATCHED.filter((name) => !denied.includes(name)).map((name) => `?${name}`)}`,
      bytes: 64,
      see,
    };
  }

  /** `running` are the processes that it has already. */
  meet = (container: Entitled, running: readonly number[] = []): void => {
    this.#watched = new WatchedContainer(container, this.catalogue);
    for (const pid of running)
      for (const thread of namesIn(`/proc/${pid}/task`)) this.#identities.set(Number(thread), identityNow(pid));
    const statistics = `${cgroupOf(container.state.pid, 'cpu')}/cpu.stat`;
    this.#cpu = [kernelText(statistics), ''];
    // The cgroup goes with the container.
    this.#timer = setInterval(() => {
      this.#cpu[1] = kernelText(statistics) || this.#cpu[1];
    }, 200);
  };

  /** Each distinct denial, once. */
  async findings(denied: readonly Denied[], wasOutOfMemory = false): Promise<Stopped[]> {
    const watched = this.#watched;
    if (!watched) return [];
    const { user, cwd = '/' } = watched.enforced.process ?? {};
    const first = (pid: number) =>
      this.#identities.get(pid) ?? { uid: user?.uid ?? 0, gid: user?.gid ?? 0, folder: cwd };
    const log = (await readKernelLog())?.split('\n').filter((line) => !this.#earlierLog.has(line)) ?? [];
    const logged = blameInLog(log, this.#pids, watched);
    const judged = new Set<string>();
    const identified = withIdentities(this.#calls, first);
    const traced = identified.flatMap(([call, who]) => {
      const key = JSON.stringify([call.program, call.name, call.args, who]);
      if (!call.errno || judged.has(key)) return [];
      judged.add(key);
      const verdict =
        blameLimits(call, watched) ?? blameCapabilities(call, who, watched) ?? blameFiles(call, who, watched);
      // AppArmor answers as a file's mode does.
      const isAppArmors =
        call.errno === 'EACCES' &&
        logged.some(({ tried }) => pathsOf(call, who.folder).some((path) => tried.endsWith(` ${path}`)));
      const program = programOf(call, who);
      return verdict && !isAppArmors ? [{ program, ...verdict }] : [];
    });
    const share = throttledShare(...this.#cpu);
    const unnamed = [
      share > 0.25 ? blameCeiling('cpus', 'use all the processor time that it wanted', watched) : undefined,
      wasOutOfMemory && !logged.some(({ tried }) => tried === OUT_OF_MEMORY)
        ? blameCeiling('memory', OUT_OF_MEMORY, watched)
        : undefined,
    ].flatMap((verdict) => (verdict ? [{ program: 'the container', ...verdict }] : []));
    const all = [
      ...traced,
      ...logged,
      ...unnamed,
      ...denied.flatMap((one) => blameRefusal(one, identified, watched)),
    ].filter(({ by }) => by.length);
    return [...new Map(all.map((one) => [`${one.program} ${one.tried}`, one])).values()];
  }

  close(): void {
    clearInterval(this.#timer);
    this.#watched?.close();
  }
}
