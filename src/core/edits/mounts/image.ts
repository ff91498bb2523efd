// The image's files as the container will see them. An image is not trusted, so its links never lead out of it.
import { followLinks, type Resolved } from '../../oci/links.js';
import { folderOf } from '../../oci/paths.js';
import { Refusal } from '../../oci/refusal.js';
import { type Mount, namespaceOf, type Spec } from '../../oci/spec.js';
import type { Host, HostFiles, Ownership, Step } from '../host.js';
import { isBind } from './kinds.js';

/** The image and the request choose how much there is to look at, and we look as root, outside the container's limits. */
const MAX_STEPS = 100_000;
const MAX_NEW_FOLDERS = 4096;
const MAX_LEVELS = 256;

type Status = ReturnType<HostFiles['status']>;

/** An id as the container sees one on disk, or the reverse. Nothing for one that its user namespace does not map. */
export function mappedId(
  spec: Spec,
  kind: 'uid' | 'gid',
  id: number,
  to: 'containerID' | 'hostID',
): number | undefined {
  if (!namespaceOf(spec, 'user')) return id;
  const from = to === 'hostID' ? 'containerID' : 'hostID';
  const range = spec.linux?.[`${kind}Mappings`]?.find(
    (one) => id >= (one[from] ?? 0) && id < (one[from] ?? 0) + (one.size ?? 0),
  );
  return range && (range[to] ?? 0) + id - (range[from] ?? 0);
}

/** It remembers what it has seen, and so is for one plan. */
export class Image {
  readonly #given: string;
  readonly #host: Host;
  readonly #statuses = new Map<string, Status>();
  #root?: string;
  #steps = 0;
  #newFolders = 0;

  constructor({ spec, host }: Pick<Step, 'spec' | 'host'>) {
    this.#given = spec.root?.path ?? 'rootfs';
    this.#host = host;
  }

  /** The root filesystem's place on the host. */
  get root(): string {
    this.#root ??= this.#host.locate(this.#given)[0];
    return this.#root;
  }

  /** False where only the spec is at hand, as for `entitle explain -`. */
  get isPresent(): boolean {
    return this.status('/') !== undefined;
  }

  /** The options, such as `nosuid`, of the host's mount that holds it. */
  get flags(): readonly string[] {
    return (this.isPresent && this.#host.mountOptions?.(this.root)) || [];
  }

  onHost(path: string): string {
    return path === '/' ? this.root : this.root === '/' ? path : this.root + path;
  }

  /** Of a clean path. Nothing is below a link, whose target the host would look for among its own files. */
  status(path: string): Status {
    if (this.#statuses.has(path)) return this.#statuses.get(path);
    const isReachable = path === '/' || this.status(folderOf(path))?.kind === 'folder';
    const status = isReachable ? this.#host.files?.status(this.onHost(path)) : undefined;
    this.#statuses.set(path, status);
    return status;
  }

  names(path: string, most: number): string[] {
    return this.status(path)?.kind === 'folder' ? (this.#host.files?.names(this.onHost(path), most) ?? []).sort() : [];
  }

  resolve(given: string): Resolved {
    return followLinks(given, (path, level) => {
      const target = this.status(path)?.kind === 'link' ? this.#host.files?.target(this.onHost(path)) : undefined;
      this.#steps += 1 + path.length / 64 + (target?.length ?? 0);
      if (this.#steps <= MAX_STEPS && level <= MAX_LEVELS) return target;
      throw new Refusal('the paths go through too many folders and symbolic links. Name fewer, or shorter ones');
    });
  }

  /** Has the folders down to a resolved `path` made before the container starts. From now on they count as there. */
  makeFolders(path: string, like: Ownership): void {
    if (!this.#host.makeFolder || path === '/' || this.status(path)) return;
    if (++this.#newFolders > MAX_NEW_FOLDERS)
      throw new Refusal(`the image lacks more than ${MAX_NEW_FOLDERS} of the folders. Name a folder above them`);
    this.makeFolders(folderOf(path), like);
    this.#host.makeFolder(this.onHost(path), like);
    this.#statuses.set(path, { ...like, kind: 'folder', size: 0 });
  }

  /** The image's own `path`, which stays writable when the root is made read-only, as that does not reach submounts. */
  bindOf(path: string): Mount {
    return { destination: path, type: 'bind', source: this.onHost(path), options: ['rbind'] };
  }

  /** Whether a mount has that form, whoever added it. */
  isSelfBind(mount: Mount): boolean {
    const { source, destination } = mount;
    return Boolean(source?.endsWith(destination)) && isBind(mount) && source === this.onHost(destination);
  }
}

/** For `step.once`, so that all the steps of a plan see one image. */
export const imageOf = (step: Step) => new Image(step);
