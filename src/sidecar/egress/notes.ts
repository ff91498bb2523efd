// A note for each table that is loaded, by which the hook after a container's end finds its namespace again.
import { discard, makeFolder, replaceFile } from '../../system/files.js';
import { namesIn, statusAt } from '../../system/lookup.js';
import { hostMounts } from '../../system/mount-table.js';
import { kernelText, startTimeOf } from '../../system/proc.js';
import { tagOf } from '../../system/tag.js';

const FOLDER = '/run/entitled-runc/egress';

export interface Note {
  table: string;
  pid: number;
  born?: string;
  /** The inode of the network namespace. */
  namespace?: number;
}

const prefixOf = (id: string) => `entitled_runc_${tagOf(id)}_`;

export function writeNote(id: string, pid: number): Note {
  const born = startTimeOf(pid);
  const note = { table: `${prefixOf(id)}${pid}_${born}`, pid, born, namespace: statusAt(`/proc/${pid}/ns/net`)?.ino };
  makeFolder(FOLDER, 0o700);
  replaceFile(`${FOLDER}/${note.table}`, JSON.stringify(note), { mode: 0o600 }, false);
  return note;
}

/** There may be several: another runtime's state folder can hold a container with the same id. */
export function notesOf(id: string): Note[] {
  const names = namesIn(FOLDER).filter((name) => name.startsWith(prefixOf(id)) && !name.includes('.'));
  return names.flatMap((name) => JSON.parse(kernelText(`${FOLDER}/${name}`) || '[]'));
}

export const dropNote = ({ table }: Note) => discard(`${FOLDER}/${table}`);

/** A path to the note's namespace, if anything still holds that. */
export function namespaceOfNote({ namespace }: Note, joined?: string): string | undefined {
  const mounted = hostMounts().filter(({ root }) => root === `net:[${namespace}]`);
  const isIt = (path: string) => statusAt(path)?.ino === namespace;
  const ofProcesses = () => namesIn('/proc').map((pid) => `/proc/${pid}/ns/net`);
  return [joined ?? '', ...mounted.map(({ point }) => point)].find(isIt) ?? (joined && ofProcesses().find(isIt));
}
