// Reading and writing as root in folders that others may have prepared: no FIFO hangs us, no symlink redirects a write.
import { MAX_BYTES } from '../core/oci/json-read.js';
import { isRefusal, messageOf, Refusal } from '../core/oci/refusal.js';
import type { FileStatus, OpenMode } from './interface.js';
import { machine } from './machine.js';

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
  return (error as { code?: string } | undefined)?.code;
}

export function cannot(action: string, path: string, error: unknown): Refusal {
  if (isRefusal(error)) return error;
  const refusal = new Refusal(`cannot ${action} ${path}: ${CAUSES[codeOf(error) ?? ''] ?? messageOf(error)}`);
  return Object.assign(refusal, { code: codeOf(error) });
}

export interface FileContent {
  bytes: Uint8Array;
  stats: FileStatus;
}

export const textOf = ({ bytes }: Pick<FileContent, 'bytes'>) => machine.decode(bytes);

export function sameBytes(a: Uint8Array, b: Uint8Array): boolean {
  return a.length === b.length && a.every((byte, index) => byte === b[index]);
}

/** All that is left to read on a descriptor. */
export function readAll(fd: number, name: string, limit = MAX_BYTES, expected = 0): Uint8Array {
  const tooLarge = () => new Refusal(`${name} is larger than the limit of ${limit / 2 ** 20} MiB. Make it smaller`);
  if (expected > limit) throw tooLarge();
  let buffer = new Uint8Array(expected + 4096);
  for (let size = 0; ; ) {
    if (size === buffer.length) {
      const full = buffer;
      buffer = new Uint8Array(Math.min(size * 2, limit + 1));
      buffer.set(full);
    }
    try {
      const count = machine.read(fd, buffer.subarray(size));
      if (!count) return buffer.subarray(0, size);
      size += count;
    } catch (error) {
      // A caller's stdin may be non-blocking.
      if (codeOf(error) !== 'EAGAIN') throw error;
      machine.sleep(5);
    }
    if (size > limit) throw tooLarge();
  }
}

export function withOpen<T>(path: string, mode: OpenMode, work: (fd: number) => T, permissions?: number): T {
  const fd = machine.open(path, mode, permissions);
  try {
    return work(fd);
  } finally {
    machine.close(fd);
  }
}

function withRegular<T>(
  path: string,
  mode: OpenMode,
  work: (fd: number, stats: FileStatus) => T,
  permissions?: number,
): T {
  const action = mode === 'append' ? 'write' : 'read';
  const checked = (fd: number) => {
    const stats = machine.fstat(fd);
    if (stats.kind === 'file') return work(fd, stats);
    throw new Refusal(`cannot ${action} ${path}: it is not a regular file. Put one there`);
  };
  try {
    return withOpen(path, mode, checked, permissions);
  } catch (error) {
    throw cannot(action, path, error);
  }
}

export function readRegular(path: string, { follow = true, limit = MAX_BYTES } = {}): FileContent {
  return withRegular(path, follow ? 'read' : 'read-no-link', (fd, stats) => ({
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

export function textIfPresent(path: string, options?: Parameters<typeof readRegular>[1]): string | undefined {
  const content = readIfPresent(path, options);
  return content && textOf(content);
}

export function writeAll(fd: number, content: string | Uint8Array): void {
  const bytes = typeof content === 'string' ? machine.encode(content) : content;
  for (let done = 0; done < bytes.length; ) done += machine.write(fd, bytes.subarray(done));
}

export function appendLine(path: string, line: string, permissions?: number): void {
  withRegular(path, 'append', (fd) => writeAll(fd, line), permissions);
}

export function makeFolder(path: string, permissions: number): void {
  try {
    machine.mkdir(path, permissions);
  } catch (error) {
    throw cannot('create', path, error);
  }
}

export function removeIfPresent(path: string): void {
  try {
    machine.unlink(path);
  } catch (error) {
    if (codeOf(error) !== 'ENOENT') throw cannot('remove', path, error);
  }
}

export const temporaryFor = (path: string) => `${path}.tmp-${machine.pid}-${Math.random().toString(36).slice(2)}`;

export type Like = Pick<FileStatus, 'mode'> & Partial<Pick<FileStatus, 'uid' | 'gid'>>;

/** Writes a file beside `path`, and returns its name. `durable` waits for the disk, for what cannot be made again. */
export function stageFile(path: string, content: string | Uint8Array, like: Like, durable = true): string {
  const temporary = temporaryFor(path);
  try {
    withOpen(temporary, 'create', (fd) => {
      writeAll(fd, content);
      setOwnership(fd, { ...like, mode: like.mode & 0o777 });
      if (durable) machine.fsync(fd);
    });
    return temporary;
  } catch (error) {
    discard(temporary);
    throw cannot('write', path, error);
  }
}

export function putInPlace(staged: string, path: string): void {
  try {
    machine.rename(staged, path);
  } catch (error) {
    discard(staged);
    throw cannot('write', path, error);
  }
}

/** Replaces `path` whole or not at all. */
export function replaceFile(path: string, content: string | Uint8Array, like: Like, durable = true): void {
  putInPlace(stageFile(path, content, like, durable), path);
}

export function setOwnership(fd: number, { uid = -1, gid = -1, mode }: Like): void {
  try {
    machine.fchown(fd, uid, gid);
  } catch (error) {
    // Only root can give a file away, and only to an id that its namespace maps.
    if (codeOf(error) !== 'EPERM' && codeOf(error) !== 'EINVAL') throw error;
  }
  machine.fchmod(fd, mode);
}

/** Removes a leftover whose staying does no harm. */
export function discard(path: string): void {
  try {
    machine.unlink(path);
  } catch {
    // The next start sweeps it up.
  }
}
