// From one container's events to what it used, and what it could not use because of its entitlements.

import { isEngineSocketName } from '../core/edits/mounts/engine-sockets.js';
import { destinationOf } from '../evidence/edit-index.js';
import type { Gap, Gaps } from '../evidence/gaps.js';
import { capabilityUse, type ObservedAccess, type Use } from '../evidence/use.js';
import type { Denied } from '../runtime/sidecar/config.js';
import type { WatchedContainer } from './container.js';
import { MOUNT_ERRNOS } from './effects.js';
import type { Actor, Call, CapabilityCheck, Event } from './events.js';
import { PATIENCE_MS } from './files/container-files.js';
import { type ExaminedCall, Examiner } from './files/examine.js';
import { accessInLine, readKernelLog, timeOfLine } from './kernel-log.js';
import { Queue } from './queue.js';
import {
  AUDIT_USE,
  chosenCapabilities,
  failsSilently,
  filteredCall,
  matters,
  missingCapability,
  opensAuditLog,
  useOfCall,
  useOfCheck,
} from './uses/capabilities.js';
import { atCeiling, ceilingUse, Throttling } from './uses/ceilings.js';
import { isAgainstMode, notRunnable, takenAway, writeUses } from './uses/files.js';
import { Network } from './uses/network.js';
import { Programs } from './uses/programs.js';
import { refusedRequest } from './uses/refusals.js';

export interface Sight {
  /** It is watched from its first instruction. */
  isFromStart: boolean;
  /** The kernel's checks of capabilities are among the events. */
  seesCapabilities: boolean;
  /** Of system calls, only those that reach another host are among them. */
  isLight?: boolean;
}

export interface Reporter {
  report(observed: ObservedAccess): void;
  /** An event could not be read, and counts as lost. */
  failed?(error: unknown): void;
}

const NOBODY: Actor = { pid: 0, program: 'the container', uid: 0, gid: 0, count: 1 };
const MOST_PIDS = 1024;
const LOG_BYTES = 2 ** 20;

export class Recorder {
  readonly #examiner: Examiner;
  readonly #queue = new Queue(() => this.#examiner.files.release());
  #lost = 0;
  #gaps: Gaps = {};
  readonly #programs: Programs;
  readonly #network: Network;
  readonly #throttling: Throttling;
  /** The last check that failed. The call that it was made for comes next, and has no other trace of it. */
  #failedCheck?: CapabilityCheck;
  #apiCaller = NOBODY;
  /** Processes with a failure that AppArmor may have caused, since the kernel's log was last read. */
  readonly #suspects = new Set<number>();
  /** Events from just before the container was identified count too. */
  #loggedUntil = Date.now() - 5000;

  constructor(
    readonly container: WatchedContainer,
    private readonly sight: Sight,
    private readonly reporter: Reporter,
  ) {
    this.#examiner = new Examiner(container, this.#missed, sight.isLight);
    this.#programs = new Programs(container);
    this.#network = new Network(container, sight.isFromStart);
    this.#throttling = new Throttling(container);
  }

  readonly #missed = (gap: Gap): void => {
    this.#gaps[gap] = (this.#gaps[gap] ?? 0) + 1;
  };

  /** What it could not see since this was last asked, and how many events had no room. */
  takeGaps(): { gaps: Gaps; lost: number } {
    const taken = { gaps: this.#gaps, lost: this.#lost + this.#network.dropped };
    [this.#gaps, this.#lost, this.#network.dropped] = [{}, 0, 0];
    return taken;
  }

  #tell(actor: Actor, outcome: ObservedAccess['outcome'], ...uses: (Use | null | undefined)[]): void {
    const { program, count, pid } = actor;
    const origin = pid ? this.container.originOf(actor) : undefined;
    for (const use of uses) if (use) this.reporter.report({ ...use, program, count, outcome, origin });
  }

  /** A use of a capability that failed, if the process would have had it without entitlements. */
  #lacked(use: Use | undefined, { uid, program }: Actor): Use | undefined {
    const { container } = this;
    if (!use || container.lost(use.subject, uid)) return use;
    return uid !== 0 && container.lostNewPrivileges ? this.#programs.asGained(program, use) : undefined;
  }

  #checked(check: CapabilityCheck): void {
    // Under an engine with a mount namespace of its own, the probe cannot tell runc's first steps from the container's.
    if (!matters(check) || (check.isGranted && /^(?:memfd:runc|runc:\[)/.test(check.program))) return;
    const use = useOfCheck(check);
    if (check.isGranted)
      this.#tell(check, 'worked', use, check.uid ? this.#programs.asGained(check.program, use) : undefined);
    else if (this.sight.isLight || failsSilently(check)) this.#tell(check, 'failed', this.#lacked(use, check));
    else this.#failedCheck = check;
  }

  #lowPort(call: Call): Use | undefined {
    const port = call.name === 'bind' ? (call.peer?.port ?? 0) : 0;
    if (!port || port >= 1024) return undefined;
    const firstFree = Number(this.container.original.linux?.sysctl?.['net.ipv4.ip_unprivileged_port_start'] ?? 1024);
    return call.errno && port < firstFree
      ? this.#lacked(capabilityUse('CAP_NET_BIND_SERVICE', { does: 'bind', port }), call)
      : { kind: 'port', subject: String(port) };
  }

  #denied(call: ExaminedCall): (Use | null | undefined)[] {
    const { container } = this;
    if (MOUNT_ERRNOS.includes(call.errno ?? '')) return writeUses(call, container);
    if (call.peer) return [call.errno === 'EACCES' ? this.#lowPort(call) : undefined];
    const own = atCeiling(call, container) ?? notRunnable(call, container) ?? takenAway(call, container);
    const filtered = own ?? filteredCall(call, container);
    if (filtered !== undefined) return [filtered];
    const check = this.#failedCheck;
    const isChecked = check?.program === call.program && check.name === call.name && !/access/.test(call.name);
    const chosen = chosenCapabilities(call).flatMap((use) => this.#lacked(use, call) ?? []);
    if (chosen.length) return chosen;
    const byMode = isAgainstMode(call) && (!this.#hasOwnProfile || !this.sight.seesCapabilities || isChecked);
    const bypass = capabilityUse('CAP_DAC_OVERRIDE', { does: 'bypass-mode', path: call.path });
    const lacked =
      this.#lacked(missingCapability(call), call) ??
      this.#lacked(byMode ? bypass : undefined, call) ??
      this.#lacked(isChecked ? useOfCheck(check) : undefined, call);
    return [lacked, ...this.#programs.notStarted(call)];
  }

  get #hasOwnProfile(): boolean {
    return /entitled-/.test(this.container.enforced.process?.apparmorProfile ?? '');
  }

  #called(call: ExaminedCall): void {
    const { name, errno, path = '', pid } = call;
    // Until it has run the image's program, the first process has the runtime's name.
    if (name === 'execve' && /^(?:runc:.*|crun|\d*)$/.test(call.program)) call.program = NOBODY.program;
    if (call.peer && name !== 'bind') this.#network.reached(call);
    if (name === 'connect' && isEngineSocketName(path)) this.#apiCaller = call;
    if (!errno)
      this.#tell(
        call,
        'worked',
        useOfCall(call, this.container),
        this.#lowPort(call),
        ...writeUses(call, this.container),
        ...chosenCapabilities(call),
      );
    else if (this.container.isConfined) this.#tell(call, 'failed', ...this.#denied(call));
    if (!this.sight.seesCapabilities && opensAuditLog(call)) this.#tell(call, 'failed', this.#lacked(AUDIT_USE, call));
    if (errno === 'EACCES' && this.#hasOwnProfile && this.#suspects.size < MOST_PIDS) this.#suspects.add(pid);
  }

  async #read(event: Event): Promise<void> {
    const examiner = this.#examiner;
    await examiner.begin();
    if (event.kind === 'dns' || (event.kind === 'call' && event.peer)) await this.#network.readFiles(examiner.files);
    switch (event.kind) {
      case 'call':
        return this.#called(await examiner.call(event));
      case 'capability':
        return this.#checked(event);
      case 'exec':
      case 'library':
        for (const { outcome, ...use } of this.#programs.ran(await examiner.exec(event)))
          this.#tell(event, outcome, use);
        return;
      case 'dns':
        for (const message of event.messages) this.#network.heard(event, message);
        return;
      case 'tls':
        return this.#network.spokeTls(event.peer);
      case 'gap':
        return this.#missed(event.gap);
      case 'out-of-memory':
        return this.wasOutOfMemory(event);
    }
  }

  /** It returns at once. An event that has waited too long is read without the container's files, so the queue stays short. */
  see(event: Event): void {
    const deadline = Date.now() + PATIENCE_MS;
    this.#queue.add(() => {
      this.#examiner.files.deadline = deadline;
      return this.#read(event).catch((error) => {
        this.#lost += event.count;
        this.reporter.failed?.(error);
      });
    });
  }

  /** Later events wait until `work`, which must not fail, is done. */
  waitFor = (work: Promise<void>) => this.#queue.add(() => work);

  /** Returns once every event so far has been read. */
  caughtUp = () => this.#queue.caughtUp();

  wasOutOfMemory(actor = NOBODY): void {
    this.#tell(actor, 'failed', ceilingUse('memory', this.container));
  }

  refused(denied: Denied): void {
    const { kind, subject } = denied;
    const once = (actor = NOBODY) => ({ ...actor, count: 1 });
    const port = destinationOf(subject)[0]?.ports?.[0];
    if (kind === 'host') this.#tell(once(this.#network.callerOf(port)), 'failed', { kind, subject });
    if (kind === 'program')
      this.#tell({ ...once(), program: 'an exec' }, 'failed', { kind, subject, isWritable: false, isFromExec: true });
    if (kind === 'api') this.#tell(once(this.#apiCaller), 'failed', refusedRequest(denied, this.container));
  }

  /** Reports what has waited long enough for later events, or all of it. */
  settle(isAll = false): void {
    for (const observed of this.#network.settled(isAll)) this.reporter.report(observed);
    this.#tell(NOBODY, 'failed', this.#throttling.look());
  }

  async readLog(): Promise<void> {
    if (!this.#suspects.size) return;
    const [pids, since] = [new Set(this.#suspects), this.#loggedUntil];
    this.#suspects.clear();
    for (const line of (await readKernelLog(LOG_BYTES))?.split('\n') ?? []) {
      if (!(timeOfLine(line) > since) || !pids.has(Number(/\bpid=(\d+)/.exec(line)?.[1]))) continue;
      this.#loggedUntil = Math.max(this.#loggedUntil, timeOfLine(line));
      const observed = accessInLine(line);
      if (observed) this.reporter.report(observed);
    }
  }
}
