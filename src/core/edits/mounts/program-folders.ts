// Where an image keeps its programs, and how a runtime finds one there.
import { cleanPath, isWithin } from '../../oci/paths.js';
import type { Process } from '../../oci/spec.js';
import { wordsOf } from '../words.js';

export const PROGRAM_FOLDERS =
  wordsOf(`/bin /sbin /usr/bin /usr/sbin /usr/libexec /usr/games /usr/local/bin /usr/local/sbin
  /usr/local/libexec /usr/lib/apt /usr/lib/git-core`);

/** A library cannot be loaded from a mount that allows no execution, so these stay open even if PATH has them. */
const LIBRARY_FOLDERS = wordsOf('/lib /lib64 /usr/lib /usr/lib64 /usr/local/lib');

export const holdsLibraries = (folder: string) => LIBRARY_FOLDERS.some((own) => isWithin(own, folder));

function pathOf({ env }: Process): string[] {
  const value = env?.findLast((entry) => entry.startsWith('PATH='))?.slice('PATH='.length) ?? '';
  return value
    .split(':')
    .filter((folder) => folder.startsWith('/'))
    .map(cleanPath);
}

/** Those that a list of programs closes. Links in them are still to be resolved. */
export const programFoldersOf = (process: Process = {}) =>
  [...new Set([...PROGRAM_FOLDERS, ...pathOf(process)])].filter((folder) => !holdsLibraries(folder));

/** The paths at which a runtime looks for a process's program, in order. */
export function placesOfProgram(process: Process): string[] {
  const [name = ''] = process.args ?? [];
  if (name.includes('/')) return [cleanPath(name.startsWith('/') ? name : `${process.cwd ?? ''}/${name}`)];
  return name ? pathOf(process).map((folder) => cleanPath(`${folder}/${name}`)) : [];
}
