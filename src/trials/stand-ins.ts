// Throw-away volumes in place of a workload's own, so that no trial writes to real data.
import { randomBytes } from 'node:crypto';
import { chmodSync, chownSync, copyFileSync, createReadStream, createWriteStream, mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { pipeline } from 'node:stream/promises';
import { engineSocketOf, isEngineSocketName } from '../edits/mounts/engine-sockets.js';
import type { Client } from '../engines/clients/client.js';
import type { Volume } from '../engines/clients/volumes.js';
import { localHost } from '../system/facts.js';
import { withOpen } from '../system/files.js';
import { statusAt } from '../system/lookup.js';
import { machine } from '../system/machine.js';
import { isRootless } from '../system/proc.js';

const MOST_BYTES = 256 * 2 ** 20;

export const throwawayName = () => `entitle-trial-${randomBytes(5).toString('hex')}`;

/** A copy of each of the host's folders that the workload may write to, taken once through the engine. */
export class Copies {
  readonly folder = mkdtempSync(`${tmpdir()}/entitle-`);
  readonly notes = new Set<string>();
  readonly #taken = new Map<string, string | undefined>();

  constructor(readonly client: Client) {}

  /** Runs `work` on a container that has `mount`, and that never starts. */
  async withHelper<T>(image: string, mount: string, work: (id: string) => Promise<T>): Promise<T | undefined> {
    const name = throwawayName();
    try {
      const { exitCode } = await this.client.call(['create', '--name', name, '--network=none', mount, image, 'none']);
      return exitCode === 0 ? await work(name) : undefined;
    } finally {
      await this.client.call(['rm', '--force', '--volumes', name]);
    }
  }

  async #take(source: string, image: string): Promise<string | undefined> {
    const archive = `${this.folder}/${this.#taken.size}.tar`;
    const mount = `--mount=type=bind,"source=${source.replaceAll('"', '""')}",target=/entitle-data,readonly`;
    return this.withHelper(image, mount, async (id) => {
      const copying = this.client.spawn(['cp', `${id}:/entitle-data`, '-'], {
        stdin: 'ignore',
        stderr: 'ignore',
        buffer: false,
      });
      let size = 0;
      const written = pipeline(copying.stdout, createWriteStream(archive));
      copying.stdout.on('data', (chunk: Buffer) => {
        size += chunk.length;
        if (size > MOST_BYTES) copying.kill();
      });
      const [{ failed }] = await Promise.all([copying, written.catch(() => {})]);
      if (failed)
        this.notes.add(`${source} is too large to copy, or cannot be read, so trials had an empty folder in its place`);
      return failed ? undefined : archive;
    });
  }

  /** An archive of the folder. Nothing for one that is missing or too large. */
  async of(source: string, image: string): Promise<string | undefined> {
    if (!this.#taken.has(source)) this.#taken.set(source, await this.#take(source, image));
    return this.#taken.get(source);
  }

  remove = () => rmSync(this.folder, { recursive: true, force: true });
}

/** A tar archive's first header says what kind of file it starts with. */
const isOfFolder = (archive: string) =>
  withOpen(archive, 'read', (fd) => {
    const header = new Uint8Array(512);
    machine.read(fd, header);
    return '5x'.includes(String.fromCharCode(header[156] ?? 0));
  });

export class StandIns {
  readonly #made = new Map<string, Volume>();

  /** `outer` has those of the services that this one depends on, with which it may share a volume. */
  constructor(
    private readonly copies: Copies,
    private readonly outer?: StandIns,
  ) {}

  #known(source: string): Volume | undefined {
    return this.#made.get(source) ?? (this.outer ? this.outer.#known(source) : undefined);
  }

  async #make(volume: Volume & { source: string }, image: string): Promise<Volume> {
    const { client, folder, notes } = this.copies;
    const { kind, source } = volume;
    const status = kind === 'bind' ? statusAt(source) : undefined;
    // A socket or a device is real whatever we do, and the kernel's folders cannot be copied.
    if (status && status.kind !== 'file' && status.kind !== 'folder') return volume;
    const isKernels = /^\/(?:(?:proc|sys|dev)(?:\/|$)|(?:var\/)?run$|$)/.test(source);
    if (kind === 'bind' && (isKernels || isEngineSocketName(source))) return { ...volume, isReadOnly: true };
    if (status?.kind === 'file' && !process.env.DOCKER_HOST?.match(/^(?:ssh|tcp):/)) {
      const copy = `${folder}/${throwawayName()}`;
      try {
        copyFileSync(source, copy);
        chmodSync(copy, status.mode);
        if (!isRootless()) chownSync(copy, status.uid, status.gid);
        return { ...volume, source: copy };
      } catch {
        // It is then lent read-only, like a file on another machine.
      }
    }
    const archive = kind === 'bind' ? await this.copies.of(source, image) : undefined;
    if (archive && !isOfFolder(archive)) {
      notes.add(`${source} was read-only in trials`);
      return { ...volume, isReadOnly: true };
    }
    const made: Volume = { ...volume, kind: 'volume', source: throwawayName() };
    this.#made.set(source, made);
    await client.must(['volume', 'create', made.source ?? '']);
    const fill = (id: string) =>
      client.spawn(['cp', '--archive=false', '-', `${id}:/`], { input: createReadStream(archive ?? '') });
    if (archive) await this.copies.withHelper(image, `--volume=${made.source}:/entitle-data`, fill);
    return made;
  }

  /** What is read-only stays as it is. A named volume starts empty, and a host's folder as a copy. */
  async for(volume: Volume, image: string): Promise<Volume & { isFilled: boolean }> {
    const { source, target, isReadOnly, kind } = volume;
    const known = source === undefined ? volume : this.#known(source);
    const standIn = known
      ? { ...known, target, isReadOnly }
      : isReadOnly
        ? volume
        : await this.#make({ ...volume, source: source ?? '' }, image);
    return { ...standIn, isFilled: kind === 'bind' && standIn.kind === 'volume' };
  }

  async remove(): Promise<void> {
    const names = [...this.#made.values()].flatMap(({ source }) => source ?? []);
    this.#made.clear();
    if (names.length) await this.copies.client.call(['volume', 'rm', '--force', ...names]);
  }
}

/** With the engine's socket, a trial could stop real containers. It may read, and every change is refused. */
export function guardsFor(volumes: readonly Volume[]): string[] {
  const host = localHost();
  const hasSocket = volumes.some(
    ({ kind, source, target }) =>
      kind === 'bind' && engineSocketOf({ type: 'bind', source, destination: target }, host),
  );
  return hasSocket ? ['api.access=engine:write:deny'] : [];
}

export const GUARD_NOTE = "trials could read from the engine's socket, and change nothing through it";
