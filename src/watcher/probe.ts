// The eBPF probe, which sees every container on this host. Its loader is the small program that probe/ builds.
import { type ChildProcessWithoutNullStreams, spawn } from 'node:child_process';
import { constants } from 'node:os';
import { createInterface } from 'node:readline';
import { readRange, writeRange } from '../core/edits/egress/address.js';
import { CAPABILITIES } from '../core/edits/process/capability-names.js';
import { cleanPath } from '../core/oci/paths.js';
import { Refusal } from '../core/oci/refusal.js';
import { errorExcerpt } from '../system/children.js';
import { installationFolder, isStandalone } from '../system/installation.js';
import { exists } from '../system/lookup.js';
import { isRootless } from '../system/proc.js';
import { ROLES, WATCHED_CALLS } from './calls.js';
import type { Event, Peer } from './events.js';

const loader = () => `${installationFolder()}/${isStandalone ? 'libexec' : 'dist'}/entitle-probe-${process.arch}`;

/** What is known to stand in the probe's way, before trying it. */
export function whyNoProbe(): string | undefined {
  if (!['x64', 'arm64'].includes(process.arch))
    return `the probe is written for x86-64 and arm64, and this is ${process.arch}. Use "entitle why", which has strace`;
  if (!exists(loader())) return 'this build has no probe. Install the Debian package or the tarball of entitled-runc';
  if (isRootless()) return 'only root can load the probe. Run it with sudo';
  return exists('/sys/kernel/btf/vmlinux')
    ? undefined
    : 'this kernel has no BTF. Boot one with CONFIG_DEBUG_INFO_BTF, 5.15 or later';
}

/** A line of the loader's, with the fields of `struct event` in probe/event.h. Texts are hexadecimal. */
interface Raw {
  cgroup: string;
  kind: number;
  call: string;
  number: number;
  result: number;
  detail: number;
  flags: number;
  count: number;
  pid: number;
  uid: number;
  gid: number;
  owner: number;
  order: number;
  args: string[];
  program: string;
  address: string;
  place: string;
  path: string;
}

const KINDS = ['call', 'capability', 'exec', 'dns', 'tls', 'out-of-memory'] as const;
const [IS_32_BIT, IS_DATAGRAM, IS_ANY_IN_FOLDER, HAS_PLACE] = [1, 2, 4, 8];
const SOCKETCALL_32 = 102;
const ERRNOS = new Map(
  Object.entries(constants.errno)
    .map(([name, number]) => [number, name])
    .reverse() as [number, string][],
);

const textOf = (hex: string) => Buffer.from(hex, 'hex').toString();
const pathOfNames = (hex: string) => `/${textOf(hex).split('\0').filter(Boolean).reverse().join('/')}`;
/** The loader leaves out the zeros at the end. */
const bytesOf = (hex: string, length: number) => Buffer.from(hex.padEnd(2 * length, '0'), 'hex');

function peerOf(hex: string): Peer | undefined {
  if (!hex) return undefined;
  const bytes = bytesOf(hex, 24);
  const port = bytes.readUInt16BE(2);
  const isMapped = bytes.subarray(8, 20).toString('hex') === 'ffff'.padStart(24, '0');
  if (bytes[0] === 2 || isMapped)
    return { host: bytes.subarray(...(bytes[0] === 2 ? [4, 8] : [20, 24])).join('.'), port };
  const range = readRange(
    bytes
      .subarray(8, 24)
      .toString('hex')
      .replace(/.{4}(?!$)/g, '$&:'),
  );
  return range && { host: writeRange(range), port };
}

/** Its ids are still the host's. */
function eventOf(raw: Raw): Event | undefined {
  const { pid, uid, gid, count, flags, detail, result } = raw;
  const actor = { pid, uid, gid, count, program: textOf(raw.program) };
  const path = flags & HAS_PLACE ? cleanPath(`${pathOfNames(raw.place)}/${textOf(raw.path)}`) : undefined;
  // A 32-bit program numbers its calls differently, and only this one matters by its name.
  const name = flags & IS_32_BIT ? (raw.number === SOCKETCALL_32 ? 'socketcall' : '') : raw.call;
  const args = raw.args.map(BigInt);
  switch (KINDS[raw.kind]) {
    case 'call':
      if (!name) return undefined;
      return {
        ...actor,
        ...{ kind: 'call', name, args, path, errno: ERRNOS.get(-result), peer: peerOf(raw.address) },
        ...{ isDatagram: Boolean(flags & IS_DATAGRAM), isAnyInFolder: Boolean(flags & IS_ANY_IN_FOLDER) },
      };
    case 'capability':
      return {
        ...actor,
        kind: 'capability',
        capability: CAPABILITIES[detail] ?? '',
        isGranted: result === 0,
        name,
        args,
      };
    case 'exec':
      return { ...actor, kind: 'exec', path, file: { mode: detail, uid: raw.owner } };
    case 'dns':
      return { ...actor, kind: 'dns', message: bytesOf(raw.place, detail) };
    case 'tls':
      return { ...actor, kind: 'tls', peer: peerOf(raw.address) ?? { host: '', port: 0 } };
    default:
      return { ...actor, kind: 'out-of-memory' };
  }
}

export interface Listener {
  /** A process of this cgroup has a mount namespace of its own. `path` is missing where it is too deep to tell. */
  arrived(cgroup: string, path: string | undefined): void;
  saw(cgroup: string, event: Event): void;
  /** The probe had no room for this many more of the cgroup's events. */
  lost(cgroup: string, count: number): void;
  /** All that had happened a moment ago has now been told. */
  caughtUp?(): void;
}

export class Probe {
  /** How it learns of capabilities: by a tracepoint, or on older kernels by `fexit`. */
  hook = '';
  /** Gives the reason, if the loader ends before we end it. */
  readonly ended: Promise<string>;
  readonly #child: ChildProcessWithoutNullStreams;
  readonly #waiting: (() => void)[] = [];
  readonly #losses = new Map<string, number>();
  readonly #round: Raw[] = [];

  private constructor(private readonly listener: Listener) {
    // Detached, so that Ctrl-C leaves it to us to take its last events.
    this.#child = spawn(loader(), { env: {}, detached: true });
    let errors = '';
    this.#child.stdin.on('error', () => {});
    this.#child.stderr.on('data', (chunk) => {
      errors = (errors + chunk).slice(-4000);
    });
    createInterface(this.#child.stdout).on('line', (line) => line.endsWith('}') && this.#read(JSON.parse(line)));
    this.ended = new Promise((resolve) => {
      this.#child.on('error', ({ message }) => resolve(message)).on('close', () => resolve(errors));
    });
  }

  static async start(listener: Listener): Promise<Probe> {
    const lack = whyNoProbe();
    if (lack) throw new Refusal(lack);
    const probe = new Probe(listener);
    for (const [name, { role, path = -1, descriptor = -1, numbers = [] }] of WATCHED_CALLS)
      probe.#order(
        `call ${name} ${ROLES.indexOf(role)} ${path} ${descriptor} ${numbers.reduce((mask, index) => mask | (1 << index), 0)}`,
      );
    await probe.#ask('start');
    if (probe.hook) return probe;
    throw new Refusal(
      `this kernel does not take the probe${errorExcerpt(await probe.ended)}. It needs Linux 5.15 or later, with eBPF tracing`,
    );
  }

  #order = (line: string) => this.#child.stdin.write(`${line}\n`);

  #ask(order: string): Promise<unknown> {
    this.#order(order);
    return Promise.race([new Promise<void>((resolve) => this.#waiting.push(resolve)), this.ended]);
  }

  #read(
    line: Raw & { hook?: string; names?: string; isWhole?: number; lost?: number; round?: true; synced?: true },
  ): void {
    const { cgroup, names, lost } = line;
    if (names !== undefined) this.listener.arrived(cgroup, line.isWhole ? pathOfNames(names) : undefined);
    else if (lost !== undefined) this.#noteLosses(cgroup, lost);
    else if (cgroup) this.#round.push(line);
    else this.#endRound();
    this.hook ||= line.hook ?? '';
    if (line.hook || line.synced) this.#waiting.shift()?.();
  }

  #noteLosses(cgroup: string, total: number): void {
    const more = total - (this.#losses.get(cgroup) ?? 0);
    this.#losses.set(cgroup, total);
    if (more > 0) this.listener.lost(cgroup, more);
  }

  /** The kernel keeps a round's events in no order. */
  #endRound(): void {
    for (const raw of this.#round.splice(0).sort((a, b) => a.order - b.order)) {
      const event = eventOf(raw);
      if (event) this.listener.saw(raw.cgroup, event);
    }
    this.listener.caughtUp?.();
  }

  ignore = (cgroup: string) => void this.#order(`ignore ${cgroup}`);

  forget(cgroup: string): void {
    this.#losses.delete(cgroup);
    this.#order(`forget ${cgroup}`);
  }

  /** Returns once the listener has been told all that happened before the call. */
  sync = () => this.#ask('sync');

  async end(): Promise<void> {
    await this.sync();
    this.#child.stdin.end();
    await this.ended;
  }
}
