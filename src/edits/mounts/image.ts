// The image's files as the container will see them. An image is not trusted, so its links never lead out of it.

import { cleanPath, isWithin } from '../../oci/paths.js';
import { quote, Refusal } from '../../oci/refusal.js';
import { type Mount, namespaceOf, type Spec } from '../../oci/spec.js';
import type { Host, Step } from '../host.js';

const MAX_LINKS = 40;

export interface Resolved {
  /** With no symbolic link in it. It need not exist. */
  path: string;
  /** Each place that the way to it went through. */
  trail: string[];
}

export class Image {
  /** The root filesystem's place on the host. */
  readonly root: string;
  readonly #spec: Spec;
  readonly #host: Host;
  readonly #files: Host['files'];

  constructor({ spec, host }: Pick<Step, 'spec' | 'host'>) {
    [this.root] = host.locate(spec.root?.path ?? 'rootfs');
    this.#spec = spec;
    this.#files = host.files;
    this.#host = host;
  }

  /** False where only the spec is at hand, as for `entitle explain -`. */
  get isPresent(): boolean {
    return this.status('/') !== undefined;
  }

  /** The options, such as `nosuid`, of the host's mount that holds it. */
  get flags(): readonly string[] {
    return (this.isPresent && this.#host.mountOptions?.(this.root)) || [];
  }

  /** This and the next two take a resolved path. */
  onHost(path: string): string {
    return cleanPath(this.root + path);
  }

  status(path: string) {
    return this.#files?.status(this.onHost(path));
  }

  names(path: string, most: number): string[] {
    return (this.#files?.names(this.onHost(path), most) ?? []).sort();
  }

  resolve(given: string): Resolved {
    const trail: string[] = [];
    const parts = given.split('/');
    let path = '/';
    for (let links = 0; parts.length; ) {
      const next = cleanPath(`${path}/${parts.shift()}`);
      if (next !== path) trail.push(next);
      if (next === path || this.status(next)?.kind !== 'link') {
        path = next;
        continue;
      }
      if (++links > MAX_LINKS)
        throw new Refusal(`${quote(given)} is a loop of symbolic links in the image. Name another path`);
      const target = this.#files?.target(this.onHost(next)) ?? '';
      if (target.startsWith('/')) path = '/';
      parts.unshift(...target.split('/'));
    }
    return { path, trail };
  }

  /** Whether one of the spec's mounts is at or above a resolved path, so that the image's own is never seen. */
  isCovered(path: string): boolean {
    const tops = (this.#spec.mounts ?? []).map(({ destination }) => cleanPath(destination));
    // The runtime resolves what lies in a mount there, and the kernel's folders are no links.
    const resolved = tops.map((top) => (/^\/(?:proc|sys|dev)(?:\/|$)/.test(top) ? top : this.resolve(top).path));
    return resolved.some((top) => top !== '/' && isWithin(path, top));
  }

  /** An id as the container sees one on disk, or the reverse. Nothing for one that its user namespace does not map. */
  mapped(kind: 'uid' | 'gid', id: number, to: 'containerID' | 'hostID'): number | undefined {
    if (!namespaceOf(this.#spec, 'user')) return id;
    const from = to === 'hostID' ? 'containerID' : 'hostID';
    const range = this.#spec.linux?.[`${kind}Mappings`]?.find(
      (one) => id >= (one[from] ?? 0) && id < (one[from] ?? 0) + (one.size ?? 0),
    );
    return range && (range[to] ?? 0) + id - (range[from] ?? 0);
  }

  /** The image's own `path`, which stays writable when the root is made read-only, as that does not reach submounts. */
  bindOf(path: string): Mount {
    return { destination: path, type: 'bind', source: this.onHost(path), options: ['rbind'] };
  }
}

/** Early in the list, or they would hide the volumes below them. */
export function mountFirst(spec: Spec, added: readonly Mount[]): void {
  const mounts = spec.mounts ?? [];
  spec.mounts = mounts.toSpliced(
    mounts.findLastIndex(({ destination }) => cleanPath(destination) === '/') + 1,
    0,
    ...added,
  );
}
