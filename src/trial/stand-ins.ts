// Throw-away volumes in place of a workload's own, so that no trial writes to real data.
import { chmodSync, chownSync, copyFileSync } from 'node:fs';
import { isEngineSocketName } from '../core/edits/mounts/engine-sockets.js';
import { cleanPath, isWithin, lastPartOf } from '../core/oci/paths.js';
import type { FileStatus } from '../system/interface.js';
import { namesIn, realPath, statusAt } from '../system/lookup.js';
import { isRootless } from '../system/proc.js';
import { asBind, PROPAGATION, type Stored, storageOf, type Volume } from '../workload/clients/volumes.js';
import type { Copies } from './copies.js';
import { Created, throwawayName } from './created.js';
import { isApiSocket } from './isolation.js';
import { KEPT, type Notes, REACHES_REAL, REPLACED, treatments } from './treatment.js';
import { channelsIn, hasMountsBelow } from './volume-sockets.js';

/** A kept option changes only how the container sees a mount. The others would change the source, or are ours to choose. */
const VOLUME_OPTIONS = treatments(
  [KEPT, 'exec noexec suid nosuid dev nodev idmap'],
  [
    REPLACED,
    'nocopy copy U z Z O upperdir workdir bind rbind cached delegated consistent no-dereference bind-create-src',
  ],
);

/** Refuses an unknown option, and runs nothing. Returns those that a stand-in has too. */
export function classifyOptions({ options = [], target }: Volume, notes: Notes): string[] {
  const named = options.filter((option) => !PROPAGATION.test(option));
  return named.filter(
    (option) =>
      notes.treat(VOLUME_OPTIONS, option.split('=')[0] ?? '', `the option ${option} of the mount at ${target}`) ===
      'kept',
  );
}

/** These cannot be copied. */
const isKernels = (path: string) => /^\/(?:(?:proc|sys|dev)(?:\/|$)|$)/.test(path) && !isWithin(path, '/dev/shm');

/** The volumes and the containers of one trial. */
export class StandIns {
  readonly created: Created;
  readonly #made = new Map<string, Pick<Volume, 'kind' | 'source'>>();

  /** `outer` has those of the services that this one depends on, with which it may share a volume. */
  constructor(
    private readonly copies: Copies,
    private readonly notes: Notes,
    private readonly outer?: StandIns,
  ) {
    this.created = new Created(copies.client);
  }

  isOwn = (name: string): boolean =>
    this.created.has(name) || isWithin(name, this.copies.folder) || Boolean(this.outer?.isOwn(name));

  #known(key: string): Pick<Volume, 'kind' | 'source'> | undefined {
    return this.#made.get(key) ?? (this.outer ? this.outer.#known(key) : undefined);
  }

  /** The real data, read-only. `folder` is where this machine can look into it. */
  async #lend(volume: Volume, folder: string | undefined): Promise<Volume[]> {
    const { kind, source = '', target } = volume;
    const isFolder = kind === 'bind' && statusAt(source)?.kind !== 'file';
    // A read-only flag does not reach the mounts below a folder, so they are left out.
    const isFlat = isFolder && (!folder || hasMountsBelow(folder));
    if (isFlat && folder) this.notes.add(`trials do not see the mounts below ${source}`);
    // The engine would fill an empty volume from the image, though it is read-only.
    const options = [
      ...classifyOptions(volume, this.notes),
      ...(kind === 'volume' ? ['nocopy'] : isFlat ? ['bind'] : []),
    ];
    const covers = (folder ? channelsIn(folder) : []).map((path): Volume => {
      this.notes.leftOut(cleanPath(target + path), REACHES_REAL);
      return { kind: 'bind', source: '/dev/null', target: cleanPath(target + path), isReadOnly: true };
    });
    return [{ kind, source, target, isReadOnly: true, subpath: volume.subpath, options }, ...covers];
  }

  #copyOfFile(source: string, { mode, uid, gid }: FileStatus): string | undefined {
    const copy = `${this.copies.folder}/${throwawayName()}-${lastPartOf(source).replace(/\W/g, '_').slice(0, 50)}`;
    try {
      copyFileSync(source, copy);
      chmodSync(copy, mode);
      if (!isRootless()) chownSync(copy, uid, gid);
      return copy;
    } catch {
      return undefined;
    }
  }

  /** What to mount for a path of the host's: a new source, or the real one in some harmless way. */
  async #ofBind(
    volume: Volume,
    image: string,
    isGuarded: boolean,
  ): Promise<Volume[] | Pick<Volume, 'kind' | 'source'>> {
    const { source = '', isReadOnly } = volume;
    const isLocal = await this.copies.client.isLocal();
    const status = isLocal ? statusAt(source) : undefined;
    const plain = { ...volume, options: [] };
    if (isGuarded && isApiSocket(volume)) {
      this.notes.add("trials can read from the engine's socket, and change nothing through it");
      return [plain];
    }
    if (status?.kind === 'character') return [plain];
    if (status ? !['file', 'folder'].includes(status.kind) : isEngineSocketName(source) || source.endsWith('.sock')) {
      this.notes.leftOut(source, REACHES_REAL);
      return [];
    }
    if (/^(?:\/var)?\/run$/.test(source)) {
      this.notes.add(`${source} holds the sockets of real programs, so trials have an empty folder in its place`);
      return { kind: 'volume', source: await this.created.volume() };
    }
    const lent = () => this.#lend(volume, isLocal ? source : undefined);
    if (isKernels(source) && !isReadOnly) this.notes.add(`${source} is read-only in trials`);
    if (isKernels(source) || (isReadOnly && (status || (await this.copies.isPresent(source, image))))) return lent();
    const file = status?.kind === 'file' ? this.#copyOfFile(source, status) : undefined;
    if (file) return { kind: 'bind', source: file };

    const copy = await this.copies.of(source, image);
    if (copy.kind === 'file') {
      this.notes.add(`${source} is read-only in trials`);
      return lent();
    }
    if (copy.kind === 'unreadable')
      this.notes.add(`${source} is too large to copy, or cannot be read, so trials have an empty folder in its place`);
    const name = await this.created.volume();
    if (copy.kind === 'folder') await this.copies.unpack(source, copy.archive, name, image);
    return { kind: 'volume', source: name };
  }

  async #ofVolume(
    volume: Volume,
    { driver, folder, isUnused }: Stored,
    image: string,
  ): Promise<Volume[] | Pick<Volume, 'kind' | 'source'>> {
    const { source, isReadOnly, subpath = '' } = volume;
    const inside =
      folder && (await this.copies.client.isLocal()) && statusAt(folder) && realPath(`${folder}/${subpath}`);
    // A container may have put a link at the subpath.
    const visible = inside && isWithin(inside, realPath(folder)) ? inside : undefined;
    // The engine would fill an empty volume from the image, and does the same to a stand-in.
    const isPlain = driver?.name === 'local' && !Object.keys(driver.options).length;
    const isEmpty = isPlain && (visible ? !namesIn(visible, 1).length : isUnused);
    if (isReadOnly && folder !== undefined && !isEmpty) return this.#lend(volume, visible);
    const isInMemory = driver?.options.type === 'tmpfs' && (driver.name || 'local') === 'local';
    const copy = this.copies.takesVolumes && isPlain && !isEmpty && visible && (await this.copies.of(visible, image));
    if (copy && copy.kind === 'folder') {
      const name = await this.created.volume();
      await this.copies.unpack(visible, copy.archive, name, image);
      return { kind: 'volume', source: name };
    }
    if (source && !isInMemory && !isEmpty && (folder !== undefined || driver))
      this.notes.add(`trials have an empty volume in place of ${source}, without its data`);
    return { kind: 'volume', source: await this.created.volume(isInMemory ? driver : undefined) };
  }

  /** What a trial mounts in place of `given`. `isGuarded`: it runs under the wrapper, which can filter the engine's socket. */
  async for(given: Volume, image: string, isGuarded: boolean): Promise<Volume[]> {
    const stored = await storageOf(given, this.copies.client);
    const volume = asBind(given, stored);
    const key = volume.source && `${volume.source}\0${volume.subpath ?? ''}`;
    const made =
      (key ? this.#known(key) : undefined) ??
      (await (volume.kind === 'bind' ? this.#ofBind(volume, image, isGuarded) : this.#ofVolume(volume, stored, image)));
    if (Array.isArray(made)) return made;
    if (key) this.#made.set(key, made);
    // The engine fills a volume from the image, and never a folder of the host's.
    const isBare = made.kind === 'volume' && (given.kind === 'bind' || given.options?.includes('nocopy'));
    const options = [
      ...classifyOptions(given, this.notes),
      ...(given.options?.filter((option) => /^[UzZ]$/.test(option)) ?? []),
      ...(isBare ? ['nocopy'] : []),
    ];
    return [{ ...made, target: given.target, isReadOnly: volume.isReadOnly, options }];
  }

  async forAll(volumes: readonly Volume[], image: string, isGuarded: boolean): Promise<Volume[]> {
    const all: Volume[] = [];
    // A writable mount comes first, so that a read-only one of the same data shows what is written.
    for (const volume of volumes.toSorted((a, b) => Number(a.isReadOnly) - Number(b.isReadOnly)))
      all.push(...(await this.for(volume, image, isGuarded)));
    return all;
  }
}
