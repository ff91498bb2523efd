// Root's side of watching rootless containers. Root opens no file of a user's: it starts a part of the watcher as that user,
// hands it the events of that user's containers, and takes back only short lines that it does not trust.
import { type ChildProcessByStdio, spawn } from 'node:child_process';
import { setPriority } from 'node:os';
import type { Readable, Writable } from 'node:stream';
import type { Logger } from 'pino';
import { dig, textAt } from '../../core/oci/json-fields.js';
import { orNothing, printable } from '../../core/oci/refusal.js';
import { installationFolder, isStandalone } from '../../system/installation.js';
import { findProgram } from '../../system/programs.js';
import { ticksNow } from '../container.js';
import type { Event } from '../events.js';
import type { Probe } from '../probe.js';
import type { Outputs } from '../reporting/outputs.js';
import { eventFrom, lineOf, type ToUser } from './messages.js';
import { type Owner, ownerWith } from './owners.js';

/** Each part takes about 20 MB of its own, within the service's limit on memory. */
const MOST_USERS = 16;
const MOST_CGROUPS = 1024;
const MOST_UNREAD_BYTES = 2 ** 20;
const BYTES_A_SECOND = 2 ** 16;
const RESTART_MS = 2000;

class UserPart {
  /** By the probe's number for each of the user's cgroups, how many events could not be handed over. */
  readonly cgroups = new Map<string, number>();
  readonly ended: Promise<unknown>;
  /** The start of what it has said of a failure. */
  complaint = '';
  readonly #child: ChildProcessByStdio<Writable, Readable, Readable>;
  #pending = '';
  #isSyncing = false;

  constructor(
    private readonly owner: Owner,
    began: number,
    private readonly probe: Probe,
    private readonly outputs: Outputs,
  ) {
    const { uid, gid, home } = owner;
    const asUser = [
      `--reuid=${uid}`,
      `--regid=${gid}`,
      '--clear-groups',
      '--no-new-privs',
      '--inh-caps=-all',
      '--bounding-set=-all',
      '--pdeathsig=KILL',
    ];
    this.#child = spawn(
      findProgram('setpriv') ?? 'setpriv',
      [...asUser, `${installationFolder()}/bin/entitle`, 'watch', '--for-user'],
      {
        cwd: '/',
        // In a session of its own, it has no hold on root's terminal.
        detached: true,
        env: {
          HOME: home,
          PATH: '/usr/sbin:/usr/bin:/sbin:/bin',
          ...(!isStandalone && { ENTITLED_RUNC_NODE: process.execPath }),
        },
        stdio: 'pipe',
      },
    );
    const { pid, stdin, stdout, stderr } = this.#child;
    if (pid) orNothing(() => setPriority(pid, 0));
    this.ended = new Promise((done) => this.#child.on('exit', done).on('error', done)).finally(() => stdout.destroy());
    stdin.on('error', () => {});
    stderr.once('data', (piece) => {
      this.complaint = printable(String(piece).slice(0, 300).trim());
      stderr.destroy();
    });
    stdout.setEncoding('utf8').on('data', this.#read);
    this.#send({ opening: { began, hook: probe.hook, seesCapabilities: probe.seesCapabilities, gaps: probe.gaps } });
  }

  #send(message: ToUser): boolean {
    const { stdin } = this.#child;
    if (stdin.writableLength > MOST_UNREAD_BYTES) return false;
    stdin.write(lineOf(message));
    return true;
  }

  /** After each piece it pauses in proportion, so that no user can keep root's watcher busy. */
  readonly #read = (piece: string): void => {
    const lines = (this.#pending + piece).split('\n');
    this.#pending = (lines.pop() ?? '').slice(0, BYTES_A_SECOND);
    for (const line of lines) if (line.startsWith('{"')) this.#hear(orNothing(() => JSON.parse(line)));
    const stdout = this.#child.stdout.pause();
    setTimeout(() => stdout.resume(), (1000 * (piece.length + 256 * lines.length)) / BYTES_A_SECOND).unref();
  };

  #hear(message: unknown): void {
    for (const order of ['ignore', 'forget'] as const) {
      const cgroup = textAt(message, order);
      if (cgroup && this.cgroups.delete(cgroup)) this.probe[order](cgroup);
    }
    if (dig(message, 'sync') && !this.#isSyncing) {
      this.#isSyncing = true;
      void this.probe.sync().then(() => {
        this.#isSyncing = false;
        for (const cgroup of this.cgroups.keys()) this.lost(cgroup, 0);
        this.#send({ isSynced: true });
      });
    }
    const told = eventFrom(this.owner.uid, dig(message, 'event'));
    if (told) this.outputs.tellOfUser(...told);
  }

  take(cgroup: string, path: string): boolean {
    const isTaken = this.cgroups.size < MOST_CGROUPS && this.#send({ cgroup, path });
    if (isTaken) this.cgroups.set(cgroup, 0);
    return isTaken;
  }

  saw(cgroup: string, event: Event): void {
    // A user can move a process that they started with sudo into a cgroup of theirs.
    const isSent = this.owner.has(event.uid) && this.#send({ cgroup, event });
    this.lost(cgroup, isSent ? 0 : event.count);
  }

  lost(cgroup: string, count: number): void {
    const lost = (this.cgroups.get(cgroup) ?? 0) + count;
    this.cgroups.set(cgroup, lost && this.#send({ cgroup, lost }) ? 0 : lost);
  }

  async end(): Promise<void> {
    this.#child.stdin.end();
    const timer = setTimeout(() => this.#child.kill('SIGKILL'), 5000);
    await this.ended.finally(() => clearTimeout(timer));
  }
}

export class Users {
  readonly #parts = new Map<number, UserPart>();
  /** By the user, when a part last failed to start or ended. */
  readonly #failures = new Map<number, number>();

  constructor(
    private readonly probe: Probe,
    private readonly began: number,
    private readonly outputs: Outputs,
    private readonly log: Logger,
  ) {}

  #start(user: number): UserPart | undefined {
    const failed = this.#failures.get(user);
    if (failed && Date.now() - failed < RESTART_MS) return undefined;
    const owner = this.#parts.size < MOST_USERS ? ownerWith(user) : undefined;
    if (!owner) {
      if (!failed)
        this.log.error(
          { user, reason: `it has no account, or ${MOST_USERS} others are followed` },
          "a user's containers are not followed",
        );
      this.#failures.set(user, Date.now());
      return undefined;
    }
    const part = new UserPart(owner, failed ? ticksNow() : this.began, this.probe, this.outputs);
    this.#parts.set(user, part);
    this.log.info({ user }, "following a user's containers");
    void part.ended.then((code) => {
      if (code !== 0)
        this.log.error({ user, reason: part.complaint }, "the part that follows a user's containers has ended");
      this.#parts.delete(user);
      this.#failures.set(user, Date.now());
      // The probe then tells of each again, at its next event.
      for (const cgroup of part.cgroups.keys()) this.probe.forget(cgroup);
    });
    return part;
  }

  /** Gives whether that user's part follows the cgroup from now on. */
  take = (user: number, cgroup: string, path: string) =>
    (this.#parts.get(user) ?? this.#start(user))?.take(cgroup, path) ?? false;

  partWith(cgroup: string): UserPart | undefined {
    for (const part of this.#parts.values()) if (part.cgroups.has(cgroup)) return part;
    return undefined;
  }

  end = () => Promise.all([...this.#parts.values()].map((part) => part.end()));
}
