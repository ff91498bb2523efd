// A container as it is, and as it would be without its entitlements. The difference tells a denial from a failure that
// would have happened anyway, so the workload never has to run unconfined.
import { spawnSync } from 'node:child_process';
import { closeSync, openSync } from 'node:fs';
import { mappedId } from '../core/edits/mounts/image.js';
import { isBind } from '../core/edits/mounts/kinds.js';
import { bindAt } from '../core/edits/mounts/mounts.js';
import { CAPABILITIES, canonicalCapability } from '../core/edits/process/capability-names.js';
import { followLinks } from '../core/oci/links.js';
import { cleanPath, isWithin } from '../core/oci/paths.js';
import type { Mount, Spec } from '../core/oci/spec.js';
import type { InForce } from '../core/plan/plan.js';
import { nameFileText } from '../runtime/sidecar/egress/names.js';
import { openBundle } from '../runtime/wrapper/bundle/open.js';
import { entitlementsOf, originalSpecOf } from '../runtime/wrapper/container.js';
import { beneath, type Tree } from '../system/beneath.js';
import { localHost } from '../system/facts.js';
import { exists } from '../system/lookup.js';
import { systemProgram } from '../system/packet-filter.js';
import type { State } from '../system/runtime.js';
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
  /** Where its files are seen from here. */
  readonly #files: string;
  /** By its destination, where each bind's source was when we met the container. */
  readonly #sources = new Map<string, string>();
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
    this.#files = held ? `/proc/self/fd/${this.#root}` : own;
    for (const { destination, source = '' } of this.original.mounts?.filter(isBind) ?? [])
      this.#sources.set(destination, host.locate(source)[0]);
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
    return exists(`${this.#files}/.`);
  }

  resolve(path: string): string {
    // The links there lead to whatever the process that reads them has.
    if (isWithin(path, '/proc')) return path;
    const [from, to] = this.#links.find(([link]) => isWithin(path, link)) ?? ['', ''];
    const known = cleanPath(to + path.slice(from.length));
    return beneath(this.#files, (tree) => followLinks(known, tree.target).path) ?? known;
  }

  /** Where one of its mounts really is. */
  topOf = ({ destination }: Mount) => this.#tops.get(destination) ?? destination;

  mountAt = (spec: Spec, path: string) => spec.mounts?.findLast((mount) => isWithin(path, this.topOf(mount)));

  inside = (kind: 'uid' | 'gid', id: number) => mappedId(this.enforced, kind, id, 'containerID') ?? id;

  /** An event of the probe's, with its ids as the container sees them. */
  translated(event: Event): Event {
    const ids = { uid: this.inside('uid', event.uid), gid: this.inside('gid', event.gid) };
    if (event.kind !== 'exec' || !event.file) return { ...event, ...ids };
    return { ...event, ...ids, file: { ...event.file, uid: this.inside('uid', event.file.uid ?? 0) } };
  }

  /** Looks at a resolved path. A volume is seen at its source, which outlasts the container. */
  #lookAt<T>(path: string, look: (tree: Tree, place: string) => T): T {
    const mount = this.mountAt(this.original, path);
    const source = mount && isBind(mount) && this.#sources.get(mount.destination);
    return source
      ? beneath('/', (tree) => look(tree, source + path.slice(this.topOf(mount).length)))
      : beneath(this.#files, (tree) => look(tree, path));
  }

  /** What is at a resolved path, with its owner as the container sees that. */
  fileAt(path: string) {
    const status = this.#lookAt(path, (tree, place) => tree.status(place));
    return status && { ...status, uid: this.inside('uid', status.uid), gid: this.inside('gid', status.gid) };
  }

  /** The capabilities that a file asks for when it is run. */
  capabilitiesOfFile(path: string): string[] {
    return this.#lookAt(this.resolve(path), (tree, place) => tree.withFile(place, capabilitiesOfOpen)) ?? [];
  }

  /** The text of a file that the engine mounts, such as /etc/hosts. */
  mountedText(destination: string): string {
    const source = this.#sources.get(bindAt(destination, this.original)?.destination ?? '');
    return source ? nameFileText(source) : '';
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

/** Node cannot read a file's capabilities, and tar can. */
function capabilitiesOfOpen(fd: number): string[] {
  const only = ['--xattrs', '--xattrs-include=security.capability', '--no-recursion', '--dereference'];
  const { stdout } = spawnSync(systemProgram('tar') ?? 'tar', [...only, '-cf', '-', '-C', '/proc/self/fd', '3'], {
    stdio: ['ignore', 'pipe', 'ignore', fd],
    maxBuffer: 4096,
    timeout: 2000,
    env: {},
  });
  return capabilitiesInArchive(stdout ?? Buffer.alloc(0));
}

/** The file capabilities of the first file in a tar archive. */
export function capabilitiesInArchive(archive: Buffer): string[] {
  const head = archive.subarray(0, 1024);
  const key = 'SCHILY.xattr.security.capability=';
  const at = head.indexOf(key, 512) + key.length;
  if (head[156] !== 0x78 || at < key.length || at + 16 > head.length) return [];
  return CAPABILITIES.filter((_, bit) => (head.readUInt32LE(at + (bit < 32 ? 4 : 12)) >>> (bit % 32)) & 1);
}
