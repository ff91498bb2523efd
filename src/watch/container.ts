// A container as it is and as it would be without its entitlements. Blame is the difference between the two, so the
// workload never has to run unconfined.

import { closeSync, openSync } from 'node:fs';
import { type Edit, type TaggedEdit, widens } from '../../edits/edit.js';
import { Image } from '../../edits/mounts/image.js';
import { isBind } from '../../edits/mounts/kinds.js';
import { takesCapability } from '../../edits/process/capabilities.js';
import { canonicalCapability } from '../../edits/process/capability-names.js';
import { BUILT_INS } from '../../entitlements/catalogue/index.js';
import { keeping, keptBy } from '../../entitlements/catalogue/keep.js';
import type { Catalogue } from '../../entitlements/lookup.js';
import { cleanPath, isWithin } from '../../oci/paths.js';
import type { Spec } from '../../oci/spec.js';
import { localHost } from '../../system/facts.js';
import { exists, ownStatusAt, statusAt } from '../../system/lookup.js';
import { type Entitled, originalSpecOf } from '../../wrapper/container.js';
import { editsNamed } from '../cancelled.js';

export interface Stopped {
  program: string;
  /** What it could not do, as in "create /var/cache/nginx". */
  tried: string;
  /** The entitlements that stopped it. */
  by: string[];
  /** The smallest change that would allow it. */
  remedy: string;
}

export type Blame = Omit<Stopped, 'program'>;

export class WatchedContainer {
  readonly enforced: Spec;
  readonly original: Spec;
  readonly edits: TaggedEdit[];
  readonly #root?: number;
  readonly #image: Image;

  constructor(container: Entitled, catalogue: Catalogue) {
    this.enforced = container.spec ?? {};
    this.original = originalSpecOf(container) ?? {};
    this.edits = editsNamed(container.record.entitlements, catalogue);
    const host = localHost(container.state.bundle);
    const { pid } = container.state;
    const [given] = host.locate(this.enforced.root?.path ?? 'rootfs');
    // Held open, the image stays readable after the engine has unmounted it.
    const root = [`/proc/${pid}/root${given}`, `/proc/${pid}/root`].find(exists);
    this.#root = root ? openSync(root, 'r') : undefined;
    this.#image = new Image({
      spec: this.enforced,
      host: { ...host, locate: () => [`/proc/${process.pid}/fd/${this.#root}`] },
    });
  }

  close = () => this.#root !== undefined && closeSync(this.#root);

  resolve(path: string): string {
    try {
      return this.#image.resolve(path).path;
    } catch {
      return path;
    }
  }

  mountAt = (spec: Spec, path: string) =>
    spec.mounts?.findLast(({ destination }) => isWithin(path, this.resolve(cleanPath(destination))));

  /** Where a resolved path is on the host, and what is there, with its owner as the container sees that. */
  fileAt(path: string) {
    const mount = this.mountAt(this.original, path);
    const top = this.resolve(cleanPath(mount?.destination ?? '/'));
    const onHost = mount && isBind(mount) ? `${mount.source}${path.slice(top.length)}` : this.#image.onHost(path);
    const status = path === '/' ? statusAt(onHost) : ownStatusAt(onHost);
    const inside = (kind: 'uid' | 'gid') =>
      status && (this.#image.mapped(kind, status[kind], 'containerID') ?? status[kind]);
    return status && { ...status, onHost, uid: inside('uid'), gid: inside('gid') };
  }

  /** Whether a process with this uid has a capability under `spec`. Any user but root has the ambient ones only. */
  has(spec: Spec, capability: string, uid: number): boolean {
    const { capabilities, user } = spec.process ?? {};
    const names = uid === 0 ? capabilities?.bounding : uid === user?.uid ? capabilities?.ambient : [];
    return names?.map(canonicalCapability).includes(capability) ?? false;
  }

  lost = (capability: string, uid: number) =>
    this.has(this.original, capability, uid) && !this.has(this.enforced, capability, uid);

  /** The verdict against every entitlement with an edit that `stops` picks. `instead` may name a milder value for one. */
  blame(
    tried: string,
    stops: (edit: Edit) => boolean,
    instead?: (name: string) => string | undefined,
  ): Blame | undefined {
    const by = [...new Set(this.edits.filter(stops).map(({ from }) => from))];
    const changes = by.map((name) => [name, instead?.(name) ?? looserLevel(name, stops)] as const);
    const added = [...new Set(changes.flatMap(([, other]) => other ?? []))];
    const removed = changes.filter(([, other]) => !other).map(([name]) => name);
    const parts = [
      added.length && `with ${added.join(' and ')}`,
      removed.length && `by taking out ${removed.join(' and ')}`,
    ];
    return by.length ? { tried, by, remedy: `allow it ${parts.filter(Boolean).join(', and ')}` } : undefined;
  }

  /** The verdict on a lack of capabilities. `also` picks other edits that would stop the same attempt. */
  blameCapabilities(
    tried: string,
    names: readonly string[],
    also: (edit: Edit) => boolean = () => false,
  ): Blame | undefined {
    const withThese = (name: string) => {
      const kept = keptBy(name);
      return kept && keeping([...kept, ...names]);
    };
    return this.blame(tried, (edit) => also(edit) || names.some((name) => takesCapability(edit, name)), withThese);
  }
}

/** The next level of an entitlement's family that is no grant and would not stop the same. */
function looserLevel(name: string, stops: (edit: Edit) => boolean): string | undefined {
  const family = BUILT_INS.find((one) => one.name === name)?.traits.family;
  const levels = BUILT_INS.filter((one) => family && one.traits.family === family).map((one) => one.name);
  return levels
    .slice(levels.indexOf(name) + 1)
    .find((level) => !editsNamed([{ name: level }]).some((edit) => widens(edit) || stops(edit)));
}
