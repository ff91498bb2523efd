// Where a container's paths led when it used them. We look a moment later, so what its own events say of a place counts
// for more than what is there now.
import { LOST_IN_COPY } from '../../core/edits/mounts/scratch.js';
import { walkLinks } from '../../core/oci/links.js';
import { folderOf, isWithin } from '../../core/oci/paths.js';
import type { FileKind } from '../../system/interface.js';
import type { GivenPath } from '../events.js';
import type { ContainerFiles, Seen } from './container-files.js';

/** What the container has put somewhere. */
export interface Made {
  kind: FileKind;
  target?: string;
}

/** For how long an event or a look speaks for a place. Something outside the container may change a volume. */
const FRESH_MS = 2000;
const MOST_KEPT = 1024;
const MOST_LOOKS = 1024;

/** These lead to whatever the process that follows them has, which for its own streams is no file of the container's. */
const OWN_STREAMS = /^\/(?:dev\/std(?:in|out|err)|proc\/(?:self|\d+)\/fd\/[012])$/;
const MAGIC_LINKS = /^\/proc\/(?:self|thread-self|\d+)(?:\/task\/\d+)?\/(?:root|cwd|exe|(?:fd|map_files)\/[^/]+)$/;

/** A map that forgets its oldest keys, and knows how old each value is. */
class Recent<T> extends Map<string, { value: T; time: number }> {
  put(key: string, value: T): T {
    this.delete(key);
    this.set(key, { value, time: Date.now() });
    if (this.size > MOST_KEPT) this.delete(this.keys().next().value ?? '');
    return value;
  }

  fresh(key: string) {
    const known = this.get(key);
    return known && Date.now() - known.time < FRESH_MS ? known : undefined;
  }
}

export class Paths {
  readonly #made = new Recent<Made>();
  readonly #looks = new Recent<Seen>();
  /** The places that a path went through on the word of a look: as a link, or as a folder. */
  readonly #crossed = new Recent<'link' | 'folder'>();

  constructor(private readonly files: ContainerFiles) {}

  /** Whether the container was seen to put something there. */
  isMade = (path: string) => this.#made.has(path);

  /** What is there now. */
  async look(path: string): Promise<Seen> {
    const known = this.#looks.fresh(path)?.value;
    return known !== undefined ? known : this.#looks.put(path, await this.files.look(path));
  }

  /** What was there at the time of the event that is being read. */
  async at(path: string): Promise<Made | null | undefined> {
    const made = this.#made.fresh(path);
    if (made) return made.value;
    const now = await this.look(path);
    return now ?? this.#made.get(path)?.value ?? (await this.files.lookInImage(path)) ?? now;
  }

  /** The path with no link in it. Nothing where that cannot be told. */
  async resolve({ start, rest, isChrooted }: GivenPath, followsLast: boolean): Promise<string | undefined> {
    if (isChrooted && rest.split('/').includes('..')) return undefined;
    const walk = walkLinks(followsLast ? rest : rest.replace(/\/+$/, ''), start);
    let step = walk.next();
    for (let looks = 0; !step.done; looks++) {
      const { path, isLast } = step.value;
      if (isLast && OWN_STREAMS.test(path)) return path;
      if (MAGIC_LINKS.test(path)) return undefined;
      const found = (isLast && !followsLast) || isWithin(path, '/proc') ? null : await this.at(path);
      if (found === undefined || looks > MOST_LOOKS || (isChrooted && found?.target?.startsWith('/'))) return undefined;
      const made = this.#made.get(path)?.value;
      if ((found?.target !== undefined || !isLast) && !(made && made.target === found?.target))
        this.#crossed.put(path, found?.target === undefined ? 'folder' : 'link');
      step = walk.next(found?.target);
    }
    return step.value.path;
  }

  /**
   * Notes that a place now holds `made`, or nothing. `wasLink` is what the event shows of what it held. Gives false if that
   * shows that an earlier path may not have led where we said.
   */
  changed(path: string, made: Made | undefined, wasLink = false): boolean {
    const crossed = this.#crossed.fresh(path)?.value;
    for (const map of [this.#made, this.#looks, this.#crossed]) map.delete(path);
    if (made) this.#made.put(path, made);
    return !crossed || (crossed === 'folder' && !wasLink);
  }

  /** The same for a rename, or an exchange of two places. */
  async moved(from: string, to: string, isExchange: boolean): Promise<boolean> {
    const ends = isExchange ? [[from, to] as const, [to, from] as const] : [[from, to] as const];
    const isFile = !isExchange && this.#made.get(from)?.value.kind === 'file';
    const moving = (isFile ? [from] : [...this.#made.keys()]).flatMap((path) =>
      ends.flatMap(([old, now]) =>
        isWithin(path, old) ? [[path, now + path.slice(old.length), this.#made.get(path)?.value] as const] : [],
      ),
    );
    if (!isFile) this.#looks.clear();
    const wasLink = this.#crossed.fresh(from) !== undefined && (await this.look(to))?.kind === 'link';
    const stillHolds = [this.changed(from, undefined, wasLink), this.changed(to, undefined)];
    for (const [old] of moving) this.#made.delete(old);
    for (const [, now, made] of moving) if (made) this.#made.put(now, made);
    return !stillHolds.includes(false);
  }

  /** The mount that a path below `top`, which is /tmp or /run, would lie in on a read-only root. */
  async scratchMountOf(path: string, top: string): Promise<string> {
    const folders: string[] = [];
    for (let folder = path; folder !== top; folder = folderOf(folder)) folders.unshift(folder);
    let mount = top;
    for (const folder of folders) {
      const inImage = await this.files.lookInImage(folder);
      const found = inImage === undefined && !this.isMade(folder) ? await this.look(folder) : inImage;
      if (found?.kind !== 'folder') break;
      if (mount !== top || found.mode & LOST_IN_COPY) mount = folder;
    }
    return mount;
  }
}
