// A container as it is, and as it would be without its entitlements. The difference tells a denial from a failure that
// would have happened anyway, so the workload never has to run unconfined.
import { spawnSync } from 'node:child_process';
import { closeSync, openSync } from 'node:fs';
import { Image } from '../edits/mounts/image.js';
import { isBind } from '../edits/mounts/kinds.js';
import { CAPABILITIES, canonicalCapability } from '../edits/process/capability-names.js';
import { cleanPath, folderOf, isWithin, lastPartOf } from '../oci/paths.js';
import type { Mount, Spec } from '../oci/spec.js';
import type { InForce } from '../plan/plan.js';
import { localHost } from '../system/facts.js';
import { exists, ownStatusAt, statusAt } from '../system/lookup.js';
import { systemProgram } from '../system/packet-filter.js';
import { kernelText } from '../system/proc.js';
import type { State } from '../system/runtime.js';
import { openBundle } from '../wrapper/bundle/open.js';
import { entitlementsOf, originalSpecOf } from '../wrapper/container.js';
import type { Event } from './events.js';

/** Links that most images have, and that a program goes through as it ends, when its root may be gone already. */
const USUAL_LINKS = ['/var/run', '/var/lock', '/bin', '/sbin', '/lib'];

export class WatchedContainer {
  readonly enforced: Spec;
  readonly original: Spec;
  readonly entitlements: InForce[];
  /** What the wrapper warned of when it created the container. */
  readonly warnings: string[];
  readonly #root?: number;
  readonly #image: Image;
  readonly #links: [from: string, to: string][] = [];
  readonly #tops = new Map<string, string>();

  /**
   * `holdsRoot` keeps its files readable after it has ended. That also keeps its mounts alive, so it is only for a trial.
   * A trial is met before the runtime has changed its root.
   */
  constructor(
    readonly state: State,
    holdsRoot = false,
  ) {
    const entitled = entitlementsOf(state);
    this.enforced = entitled?.spec ?? openBundle(state.bundle).spec;
    this.original = (entitled && originalSpecOf(entitled)) ?? this.enforced;
    this.entitlements = entitled?.record.entitlements ?? [];
    this.warnings = entitled?.warnings ?? [];
    const host = localHost(state.bundle);
    const [given] = host.locate(this.enforced.root?.path ?? 'rootfs');
    const own = `/proc/${state.pid}/root`;
    const held = holdsRoot ? [own + given, own].find(exists) : undefined;
    this.#root = held ? openSync(held, 'r') : undefined;
    const root = held ? `/proc/${process.pid}/fd/${this.#root}` : own;
    this.#image = new Image({ spec: this.enforced, host: { ...host, locate: () => [root] } });
    for (const path of USUAL_LINKS) this.#links.push([path, this.resolve(path)]);
    for (const { destination } of [...(this.enforced.mounts ?? []), ...(this.original.mounts ?? [])])
      this.#tops.set(
        destination,
        /^\/(?:proc|sys|dev)\//.test(destination) ? cleanPath(destination) : this.resolve(destination),
      );
  }

  close = () => this.#root !== undefined && closeSync(this.#root);

  /** False once a container has ended, unless its root is held. */
  get showsFiles(): boolean {
    return exists(`${this.#image.root}/.`);
  }

  resolve(path: string): string {
    // The links there lead to whatever the process that reads them has.
    if (isWithin(path, '/proc')) return path;
    const [from, to] = this.#links.find(([link]) => isWithin(path, link)) ?? ['', ''];
    const known = cleanPath(to + path.slice(from.length));
    try {
      return this.#image.resolve(known).path;
    } catch {
      return known;
    }
  }

  /** Where one of its mounts really is. */
  topOf = ({ destination }: Mount) => this.#tops.get(destination) ?? destination;

  mountAt = (spec: Spec, path: string) => spec.mounts?.findLast((mount) => isWithin(path, this.topOf(mount)));

  inside = (kind: 'uid' | 'gid', id: number) => this.#image.mapped(kind, id, 'containerID') ?? id;

  /** An event of the probe's, with its ids as the container sees them. */
  translated(event: Event): Event {
    const ids = { uid: this.inside('uid', event.uid), gid: this.inside('gid', event.gid) };
    if (event.kind !== 'exec' || !event.file) return { ...event, ...ids };
    return { ...event, ...ids, file: { ...event.file, uid: this.inside('uid', event.file.uid ?? 0) } };
  }

  /** Where a resolved path is on the host, and what is there, with its owner as the container sees that. */
  fileAt(path: string) {
    const mount = this.mountAt(this.original, path);
    const onHost =
      mount && isBind(mount) ? `${mount.source}${path.slice(this.topOf(mount).length)}` : this.#image.onHost(path);
    const status = path === '/' ? statusAt(onHost) : ownStatusAt(onHost);
    return status && { ...status, onHost, uid: this.inside('uid', status.uid), gid: this.inside('gid', status.gid) };
  }

  /** The capabilities that a file asks for when it is run. Node cannot read them, and tar can. */
  capabilitiesOfFile(path: string): string[] {
    const file = this.fileAt(this.resolve(path));
    if (file?.kind !== 'file') return [];
    const only = ['--xattrs', '--xattrs-include=security.capability', '--no-recursion'];
    const args = [...only, '-cf', '-', '-C', folderOf(file.onHost), `./${lastPartOf(file.onHost)}`];
    const { stdout } = spawnSync(systemProgram('tar') ?? 'tar', args, { maxBuffer: 4096, timeout: 2000, env: {} });
    return capabilitiesInArchive(stdout ?? Buffer.alloc(0));
  }

  /** The text of a file that the engine mounts, such as /etc/hosts. */
  mountedText(destination: string): string {
    const mount = this.original.mounts?.findLast((one) => cleanPath(one.destination) === destination);
    return mount && isBind(mount) && statusAt(mount.source ?? '')?.kind === 'file'
      ? kernelText(mount.source ?? '')
      : '';
  }

  /** Whether a process with this uid has a capability under `spec`. Any user but root has the ambient ones only. */
  has(spec: Spec, capability: string, uid: number): boolean {
    const { capabilities, user } = spec.process ?? {};
    const names = uid === 0 ? capabilities?.bounding : uid === user?.uid ? capabilities?.ambient : [];
    return names?.map(canonicalCapability).includes(capability) ?? false;
  }

  lost = (capability: string, uid: number) =>
    this.has(this.original, capability, uid) && !this.has(this.enforced, capability, uid);

  /** Whether entitlements are what keeps a setuid program or a file capability from taking effect. */
  get lostNewPrivileges(): boolean {
    return Boolean(this.enforced.process?.noNewPrivileges && !this.original.process?.noNewPrivileges);
  }
}

/** The file capabilities of the first file in a tar archive. */
export function capabilitiesInArchive(archive: Buffer): string[] {
  const head = archive.subarray(0, 1024);
  const key = 'SCHILY.xattr.security.capability=';
  const at = head.indexOf(key, 512) + key.length;
  if (head[156] !== 0x78 || at < key.length || at + 16 > head.length) return [];
  return CAPABILITIES.filter((_, bit) => (head.readUInt32LE(at + (bit < 32 ? 4 : 12)) >>> (bit % 32)) & 1);
}
