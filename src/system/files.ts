// Reading and writing as root in folders that others may have prepared: no FIFO hangs us, no symlink redirects a write.
import {
  closeSync,
  constants,
  fchmodSync,
  fchownSync,
  fstatSync,
  fsyncSync,
  openSync,
  readSync,
  renameSync,
  type Stats,
  unlinkSync,
  writeSync,
} from 'node:fs';
import { MAX_BYTES } from '../oci/json-read.js';
import { isRefusal, messageOf, Refusal } from '../oci/refusal.js';

const { O_APPEND, O_CREAT, O_EXCL, O_NOCTTY, O_NOFOLLOW, O_NONBLOCK, O_RDONLY, O_WRONLY } = constants;

/** In our own words: engines read a meaning of their own into the system's. */
const CAUSES: Record<string, string> = {
  ENOENT: 'it or its folder is missing. Check the path',
  ENOTDIR: 'a part of its path is not a folder. Check the path',
  EISDIR: 'it is a folder. Put a regular file there',
  ENXIO: 'it is not a regular file. Put one there',
  ELOOP: 'it is a symbolic link. Put a regular file there',
  EACCES: 'this user has no access. Correct the owner or mode, or run as root',
  EPERM: 'this user may not change it. Correct the owner or mode, or run as root',
  EROFS: 'the filesystem is read-only. Use a writable copy',
  ENOSPC: 'the disk is full. Free some space',
  EDQUOT: 'the disk quota is used up. Free some space',
  EFBIG: 'it would pass the limit on file size. Raise that limit',
  EBUSY: 'it is a mount point. Mount its folder and not the file',
};

export function codeOf(error: unknown): string | undefined {
  return (error as NodeJS.ErrnoException | undefined)?.code;
}

export function cannot(action: string, path: string, error: unknown): Refusal {
  if (isRefusal(error)) return error;
  const refusal = new Refusal(`cannot ${action} ${path}: ${CAUSES[codeOf(error) ?? ''] ?? messageOf(error)}`);
  return Object.assign(refusal, { code: codeOf(error) });
}

export interface FileContent {
  bytes: Buffer;
  stats: Stats;
}

/** All that is left to read on a descriptor. */
export function readAll(fd: number, name: string, limit = MAX_BYTES, expected = 0): Buffer {
  const tooLarge = () => new Refusal(`${name} is larger than the limit of ${limit / 2 ** 20} MiB. Make it smaller`);
  if (expected > limit) throw tooLarge();
  let buffer = Buffer.allocUnsafe(expected + 4096);
  for (let size = 0; ; ) {
    if (size === buffer.length) buffer = Buffer.concat([buffer], Math.min(size * 2, limit + 1));
    try {
      const count = readSync(fd, buffer, size, buffer.length - size, null);
      if (!count) return buffer.subarray(0, size);
      size += count;
    } catch (error) {
      // A caller's stdin may be non-blocking.
      if (codeOf(error) !== 'EAGAIN') throw error;
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 5);
    }
    if (size > limit) throw tooLarge();
  }
}

function withRegular<T>(
  action: string,
  path: string,
  flags: number,
  work: (fd: number, stats: Stats) => T,
  mode = 0o600,
): T {
  let fd: number | undefined;
  try {
    fd = openSync(path, flags | O_NONBLOCK | O_NOCTTY, mode);
    const stats = fstatSync(fd);
    if (!stats.isFile()) throw new Refusal(`cannot ${action} ${path}: it is not a regular file. Put one there`);
    return work(fd, stats);
  } catch (error) {
    throw cannot(action, path, error);
  } finally {
    if (fd !== undefined) closeSync(fd);
  }
}

export function readRegular(path: string, { follow = true, limit = MAX_BYTES } = {}): FileContent {
  return withRegular('read', path, O_RDONLY | (follow ? 0 : O_NOFOLLOW), (fd, stats) => ({
    bytes: readAll(fd, path, limit, stats.size),
    stats,
  }));
}

export function readIfPresent(path: string, options?: Parameters<typeof readRegular>[1]): FileContent | undefined {
  try {
    return readRegular(path, options);
  } catch (error) {
    if (codeOf(error) === 'ENOENT') return undefined;
    throw error;
  }
}

function writeAll(fd: number, content: string | Buffer): void {
  const bytes = typeof content === 'string' ? Buffer.from(content) : content;
  for (let done = 0; done < bytes.length; ) done += writeSync(fd, bytes, done);
}

export function appendLine(path: string, line: string, mode?: number): void {
  withRegular('write', path, O_WRONLY | O_APPEND | O_CREAT | O_NOFOLLOW, (fd) => writeAll(fd, line), mode);
}

export function removeIfPresent(path: string): void {
  try {
    unlinkSync(path);
  } catch (error) {
    if (codeOf(error) !== 'ENOENT') throw cannot('remove', path, error);
  }
}

export const temporaryFor = (path: string) => `${path}.tmp-${process.pid}-${Math.random().toString(36).slice(2)}`;

export type Ownership = Pick<Stats, 'mode'> & Partial<Pick<Stats, 'uid' | 'gid'>>;

/** Replaces `path` whole or not at all. `durable` waits for the disk, for what could not be worked out again. */
export function replaceFile(path: string, content: string | Buffer, like: Ownership, durable = true): void {
  const temporary = temporaryFor(path);
  try {
    const fd = openSync(temporary, O_WRONLY | O_CREAT | O_EXCL, 0o600);
    try {
      writeAll(fd, content);
      keepOwner(fd, like);
      fchmodSync(fd, like.mode & 0o777);
      if (durable) fsyncSync(fd);
    } finally {
      closeSync(fd);
    }
    renameSync(temporary, path);
  } catch (error) {
    discard(temporary);
    throw cannot('write', path, error);
  }
}

function keepOwner(fd: number, { uid = -1, gid = -1 }: Ownership): void {
  try {
    fchownSync(fd, uid, gid);
  } catch (error) {
    // Only root can give a file away, and only to an id that its namespace maps.
    if (codeOf(error) !== 'EPERM' && codeOf(error) !== 'EINVAL') throw error;
  }
}

/** Removes a leftover whose staying does no harm. */
export function discard(path: string): void {
  try {
    unlinkSync(path);
  } catch {
    // The next start sweeps it up.
  }
}
