// Copies of the host's folders that a workload may write to. They go through the engine, whose host may be another machine.
import { createReadStream, createWriteStream, mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { pipeline } from 'node:stream/promises';
import { execa } from 'execa';
import { textAt } from '../core/oci/json-fields.js';
import { Refusal, settled } from '../core/oci/refusal.js';
import { DETACHED, errorExcerpt } from '../system/children.js';
import { withOpen } from '../system/files.js';
import { statusAt } from '../system/lookup.js';
import { machine } from '../system/machine.js';
import { isRootless } from '../system/proc.js';
import type { Client } from '../workload/clients/client.js';
import { volumesInInspection } from '../workload/clients/volumes.js';
import { Created } from './created.js';
import { TRIAL_LABEL } from './isolation.js';

const MOST_BYTES = 256 * 2 ** 20;
const PLACE = '/entitle-data';

export type Copy = { kind: 'folder' | 'file'; archive: string } | { kind: 'missing' | 'unreadable' };

/** A tar archive's first header says what kind of file it starts with. */
const isOfFolder = (archive: string) =>
  withOpen(archive, 'read', (fd) => {
    const header = new Uint8Array(512);
    machine.read(fd, header);
    return '5x'.includes(String.fromCharCode(header[156] ?? 0));
  });

/** Unlike --volume, this fails on a missing source and does not make it. */
const readOnlyBind = (source: string) =>
  `--mount=type=bind,"source=${source.replaceAll('"', '""')}",target=${PLACE},readonly`;

export class Copies {
  /** The trials' own, for any file that they need. */
  readonly folder = mkdtempSync(`${tmpdir()}/entitle-`);
  readonly #taken = new Map<string, Copy>();
  readonly #present = new Map<string, boolean>();

  /** `takesVolumes`: of the engine's volumes too. */
  constructor(
    readonly client: Client,
    readonly takesVolumes = false,
  ) {}

  /** Runs `work` on a container that has `mount`, and that never starts. Nothing where the engine refuses the mount. */
  async #withHelper<T>(image: string, mount: string, work: (id: string) => Promise<T>): Promise<T | undefined> {
    const created = new Created(this.client);
    const words = ['--network=none', `--label=${TRIAL_LABEL}=true`, mount, image, 'none'];
    const { value: id } = await settled(created.container(words));
    if (!id) return undefined;
    try {
      // The engine has made a volume for each VOLUME of the image.
      const volumes = volumesInInspection(await this.client.inspect('container', id));
      for (const { kind, source = '', target } of volumes)
        if (kind === 'volume' && target !== PLACE && /^[0-9a-f]{64}$/.test(source)) created.volumes.push(source);
      return await work(id);
    } finally {
      await created.remove();
    }
  }

  /** `command` writes a tar archive to its stdout. */
  async #take([program = '', ...args]: readonly string[]): Promise<Copy> {
    const archive = `${this.folder}/${this.#taken.size}.tar`;
    const copying = execa(program, args, { ...DETACHED, all: false, stderr: 'ignore', buffer: false });
    let size = 0;
    const written = pipeline(copying.stdout, createWriteStream(archive));
    copying.stdout.on('data', (chunk: Buffer) => {
      size += chunk.length;
      if (size > MOST_BYTES) copying.kill();
    });
    const [{ failed }] = await Promise.all([copying, written.catch(() => {})]);
    return failed ? { kind: 'unreadable' } : { kind: isOfFolder(archive) ? 'folder' : 'file', archive };
  }

  /** "podman cp" would give every file to root. */
  async #isCopiedHere(source: string): Promise<boolean> {
    return this.client.kind === 'podman' && (await this.client.isLocal()) && statusAt(source)?.kind === 'folder';
  }

  #asPodmansRoot = (...command: string[]) => [...(isRootless() ? [...this.client.words, 'unshare'] : []), ...command];

  async #copy(source: string, image: string): Promise<Copy | undefined> {
    const { client } = this;
    if (await this.#isCopiedHere(source))
      return this.#take(this.#asPodmansRoot('tar', '--numeric-owner', '-C', source, '-c', '.'));
    return this.#withHelper(image, readOnlyBind(source), (id) =>
      this.#take([...client.words, 'cp', `${id}:${PLACE}`, '-']),
    );
  }

  async of(source: string, image: string): Promise<Copy> {
    const copy = this.#taken.get(source) ?? (await this.#copy(source, image)) ?? { kind: 'missing' };
    this.#taken.set(source, copy);
    return copy;
  }

  /** Whether the engine's host has the path. */
  async isPresent(source: string, image: string): Promise<boolean> {
    const found = this.#present.get(source) ?? (await this.#withHelper(image, readOnlyBind(source), async () => true));
    this.#present.set(source, Boolean(found));
    return Boolean(found);
  }

  async unpack(source: string, archive: string, volume: string, image: string): Promise<void> {
    // Docker's archive holds the folder, and Podman's what is in it.
    const into = this.client.kind === 'podman' ? PLACE : '/';
    await this.#withHelper(image, `--volume=${volume}:${PLACE}`, async (id) => {
      const { failed, stderr } = await this.client.spawn(['cp', '--archive=false', '-', `${id}:${into}`], {
        input: createReadStream(archive),
      });
      if (failed)
        throw new Refusal(
          `could not copy a folder for a trial${errorExcerpt(stderr)}. Mount it read-only, or leave it out`,
        );
    });
    if (!(await this.#isCopiedHere(source))) return;
    // Podman leaves the volume's own folder as it made it.
    const top = textAt(await this.client.inspect('volume', volume), 'Mountpoint') ?? '';
    for (const change of ['chown', 'chmod']) {
      const [program = '', ...args] = this.#asPodmansRoot(change, `--reference=${source}`, top);
      await execa(program, args, DETACHED);
    }
  }

  remove = () => rmSync(this.folder, { recursive: true, force: true });
}
