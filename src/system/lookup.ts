// Questions about paths, to which "there is nothing there" is an answer.
import { cleanPath, folderOf, lastPartOf } from '../core/oci/paths.js';
import { orNothing } from '../core/oci/refusal.js';
import type { FileStatus } from './interface.js';
import { machine } from './machine.js';

export const statusAt = (path: string): FileStatus | undefined => orNothing(() => machine.stat(path));

/** Of a symbolic link itself. */
export const ownStatusAt = (path: string): FileStatus | undefined => orNothing(() => machine.lstat(path));

export const linkAt = (path: string) => orNothing(() => machine.readlink(path));

export const exists = (path: string) => statusAt(path) !== undefined;

export const namesIn = (folder: string, most?: number) => orNothing(() => machine.list(folder, most)) ?? [];

/** Joined as text: "link/.." is where the kernel says it is, which tidying the path would change. */
export const startingAt = (folder: string, path: string) => (path.startsWith('/') ? path : `${folder}/${path}`);

export const absolute = (path: string) => (path.startsWith('/') ? path : `${machine.cwd()}/${path}`);

/** An absolute path with its symlinks resolved, as far as it exists. */
export function realPath(given: string): string {
  const path = absolute(given);
  return orNothing(() => machine.realpath(path)) ?? cleanPath(`${realPath(folderOf(path))}/${lastPartOf(path)}`);
}
