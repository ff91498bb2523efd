// Looking into a tree that a container may change, as system/beneath.ts does, but off the event loop: a container's files
// can be on a server or a FUSE daemon that never answers.
import * as fs from 'node:fs';
import { promisify } from 'node:util';
import { codeOf } from '../../system/files.js';
import { type FileKind, kindOfMode } from '../../system/interface.js';
import { bytesOfText, textOfBytes } from '../bytes.js';

const [open, close, fstat] = [promisify(fs.open), promisify(fs.close), promisify(fs.fstat)];
const { O_DIRECTORY, O_NOFOLLOW } = fs.constants;
const O_PATH = 0o10000000;

export interface Found {
  kind: FileKind;
  mode: number;
  uid: number;
  gid: number;
  /** When it was last made, written or renamed, which no process can set. */
  changed: number;
  /** The text of a symbolic link. */
  target?: string;
}

/** `path` is clean and starts at `top`, which is trusted and may be a link such as /proc/PID/root. */
export interface Place {
  top: string;
  path: string;
}

/** It holds open each folder on the way to the last place, and so follows no link. Its methods must not overlap. */
export class Cursor {
  #top = '';
  readonly #held: { name: string; fd: number }[] = [];

  /** A name for the place in which only the last part is left for the kernel to look up. */
  async #reach({ top, path }: Place): Promise<Buffer> {
    const names = path.split('/').filter(Boolean);
    const last = names.pop() ?? '.';
    const differing = top === this.#top ? this.#held.findIndex(({ name }, depth) => name !== names[depth]) : 0;
    if (differing >= 0) await this.close(differing);
    this.#top = top;
    const inHeld = (name: string) => {
      const folder = this.#held.at(-1);
      return bytesOfText(`${folder ? `/proc/self/fd/${folder.fd}` : top}/${name}`);
    };
    for (const name of names.slice(this.#held.length))
      this.#held.push({ name, fd: await open(inHeld(name), O_PATH | O_NOFOLLOW | O_DIRECTORY) });
    return inHeld(last);
  }

  async close(depth = 0): Promise<void> {
    for (const { fd } of this.#held.splice(depth)) await close(fd);
  }

  /** Null where there is nothing, or a link above it. */
  async look(place: Place): Promise<Found | null> {
    try {
      const name = await this.#reach(place);
      const { mode, uid, gid, ctimeMs } = await fs.promises.lstat(name);
      const found = { kind: kindOfMode(mode), mode: mode & 0o7777, uid, gid, changed: ctimeMs };
      if (found.kind !== 'link') return found;
      return { ...found, target: textOfBytes(await fs.promises.readlink(name, 'buffer')) };
    } catch (error) {
      if (/^E(?:NOENT|NOTDIR|LOOP|SRCH|INVAL)$/.test(codeOf(error) ?? '')) return null;
      throw error;
    }
  }

  /** Runs `work` on a descriptor that stands for a regular file. Nothing is opened before that is sure, as a device acts on an open. */
  async withFile<T>(place: Place, work: (fd: number, status: fs.Stats) => Promise<T>): Promise<T | undefined> {
    const fd = await open(await this.#reach(place), O_PATH | O_NOFOLLOW);
    try {
      const status = await fstat(fd);
      return status.isFile() ? await work(fd, status) : undefined;
    } finally {
      await close(fd);
    }
  }
}
