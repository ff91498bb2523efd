// A container's files as the watcher can see them: through its root while it runs, and on the host after it has ended.
// Each answer may be that they cannot be seen, and none waits for longer than PATIENCE_MS.
import { open, readFile, realpath, stat } from 'node:fs/promises';
import { resolve } from 'node:path';
import { isBind } from '../../core/edits/mounts/kinds.js';
import { bindAt } from '../../core/edits/mounts/mounts.js';
import type { WatchedContainer } from '../container.js';
import { capabilitiesOf } from './capabilities.js';
import { Cursor, type Found, type Place } from './cursor.js';
import { type Layers, layersOf } from './layers.js';

export const PATIENCE_MS = 5000;
const MOST_TEXT_BYTES = 2 ** 20;
/** As much as the kernel reads. */
const FIRST_LINE_BYTES = 256;

/** Null: nothing is there. Undefined: it could not be seen. */
export type Seen = Found | null | undefined;

const identityOf = (path: string) =>
  stat(path).then(
    ({ dev, ino }) => `${dev} ${ino}`,
    () => undefined,
  );

/** Its methods take a path with no link above it, and must not overlap. */
export class ContainerFiles {
  /** Until this time, a look is worth waiting for. */
  deadline = Number.POSITIVE_INFINITY;
  readonly #cursor = new Cursor();
  readonly #rootOnHost: string;
  readonly #layers?: Layers;
  /** By its destination, where each bind's source was when we met the container. */
  readonly #sources = new Map<string, string>();
  #rootIdentity?: string;
  /** A look that has outlasted its time. It has one of Node's four threads, and so no other starts until it ends. */
  #overdue?: Promise<unknown>;

  constructor(private readonly container: WatchedContainer) {
    const { state, enforced } = container;
    this.#rootOnHost = resolve(state.bundle, enforced.root?.path ?? 'rootfs');
    this.#layers = layersOf(state.pid, this.#rootOnHost);
  }

  async #ask<T>(work: () => Promise<T>): Promise<T | undefined> {
    const left = Math.min(PATIENCE_MS, this.deadline - Date.now());
    if (this.#overdue || left <= 0) return undefined;
    const answer = work().catch(() => undefined);
    let timer: NodeJS.Timeout | undefined;
    const late = new Promise<undefined>((giveUp) => {
      timer = setTimeout(() => {
        this.#overdue = answer.then(() => this.#cursor.close()).finally(this.#recover);
        giveUp(undefined);
      }, left);
    });
    return Promise.race([answer, late]).finally(() => clearTimeout(timer));
  }

  readonly #recover = () => {
    this.#overdue = undefined;
  };

  /** Notes where its root and its volumes are on the host, before it can move them. */
  locate = () =>
    this.#ask(async () => {
      const { original, state, root } = this.container;
      const [own, onHost] = await Promise.all([identityOf(root), identityOf(this.#rootOnHost)]);
      // An engine unmounts the root of a container that has ended, and leaves an empty folder.
      if (own === onHost) this.#rootIdentity = own;
      for (const { destination, source = '' } of original.mounts?.filter(isBind) ?? [])
        this.#sources.set(destination, await realpath(resolve(state.bundle, source)).catch(() => ''));
    });

  /** Lets go of every folder. One that is held keeps its filesystem mounted. */
  async release(): Promise<void> {
    if (!this.#overdue) await this.#cursor.close();
  }

  /** The first of `tops` that has `path`. overlayfs marks a removed file with a device. */
  async #firstIn(tops: readonly string[], path: string): Promise<[Found | null, Place]> {
    for (const top of tops) {
      const found = await this.#cursor.look({ top, path });
      if (found) return [tops.length > 1 && found.kind === 'character' && !found.mode ? null : found, { top, path }];
    }
    return [null, { top: '', path }];
  }

  async #find(path: string): Promise<[Found | null, Place] | undefined> {
    const { container } = this;
    const mount = container.mountAt(container.original, path);
    const source = mount && isBind(mount) && this.#sources.get(mount.destination);
    if (source) return this.#firstIn(['/'], source + path.slice(container.topOf(mount).length));
    const live = await this.#firstIn([container.root], path);
    // What was in a tmpfs has gone with the container.
    if (live[0] || mount || (await identityOf(`${container.root}/.`))) return live;
    if (this.#layers) return this.#firstIn([this.#layers.upper, ...this.#layers.lower], path);
    const isStillThere = this.#rootIdentity && this.#rootIdentity === (await identityOf(this.#rootOnHost));
    return isStillThere ? this.#firstIn([this.#rootOnHost], path) : undefined;
  }

  /** Its owner is as the container sees that. */
  async look(path: string): Promise<Seen> {
    const [found] = (await this.#ask(() => this.#find(path))) ?? [];
    const { inside } = this.container;
    return found && { ...found, uid: inside('uid', found.uid), gid: inside('gid', found.gid) };
  }

  /** What the image had there before the container changed anything. Only an overlay can tell. */
  async lookInImage(path: string): Promise<Seen> {
    const { container } = this;
    const lower = container.mountAt(container.original, path) ? undefined : this.#layers?.lower;
    return lower && (await this.#ask(() => this.#firstIn(lower, path)))?.[0];
  }

  /** Nothing where they cannot be read, as of a file that has gone. */
  capabilitiesAt = (path: string) =>
    this.#ask(async () => {
      const [found, place] = (await this.#find(path)) ?? [];
      return found && place ? this.#cursor.withFile(place, capabilitiesOf) : undefined;
    });

  /** What the first line of a script names. */
  interpreterOf = (path: string) =>
    this.#ask(async () => {
      const [found, place] = (await this.#find(path)) ?? [];
      const read = async (fd: number) => {
        const file = await open(`/proc/self/fd/${fd}`);
        const { buffer } = await file.read(Buffer.alloc(FIRST_LINE_BYTES)).finally(() => file.close());
        return /^#![ \t]*(\/[^\s\0]+)/.exec(String(buffer))?.[1];
      };
      return found && place ? this.#cursor.withFile(place, read) : undefined;
    });

  /** The text of a file that the engine mounts, such as /etc/hosts. */
  async mountedText(destination: string): Promise<string> {
    const path = this.#sources.get(bindAt(destination, this.container.original)?.destination ?? '');
    const read = async (fd: number, { size }: { size: number }) =>
      size > MOST_TEXT_BYTES ? '' : readFile(`/proc/self/fd/${fd}`, 'utf8');
    return (path && (await this.#ask(() => this.#cursor.withFile({ top: '/', path }, read)))) || '';
  }
}
