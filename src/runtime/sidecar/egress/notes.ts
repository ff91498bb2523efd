// A note for each table that is loaded. By it, the hook after a container's end finds the namespace again, and commands
// tell whether the sidecar runs.
import type { Listed } from '../../../core/edits/egress/changes.js';
import { discard, makeFolder, replaceFile } from '../../../system/files.js';
import { namesIn, statusAt } from '../../../system/lookup.js';
import { machine } from '../../../system/machine.js';
import { hostMounts } from '../../../system/mount-table.js';
import { kernelText, parentOf, startTimeOf } from '../../../system/proc.js';
import { tagOf } from '../../../system/tag.js';
import type { FilteredContainer, Reporting } from '../config.js';

const FOLDER = '/run/entitled-runc/egress';

export interface Note {
  table: string;
  pid: number;
  born?: string;
  /** The inode of the network namespace. */
  namespace?: number;
  /** The latest one, with the time of its start and the number of those before it. */
  sidecar?: { pid: number; born?: string; since: number; restarts: number; shell?: Pick<Note, 'pid' | 'born'> };
  /** All that changing its list takes. Missing where an earlier release started the container. */
  config?: Reporting & { held: FilteredContainer };
  /** Starts a sidecar of the installation that made the rules. The caller of the library may be any program. */
  sidecarCommand?: string[];
  /** The list that the rules have, and since when, once that has differed from the container's own. */
  changed?: { list: Listed[]; time: number };
  /** The last of its own bounds that the sidecar has reached. */
  bound?: { text: string; time: number };
}

const prefixOf = (id: string) => `entitled_runc_${tagOf(id)}_`;

const save = (note: Note) => replaceFile(`${FOLDER}/${note.table}`, JSON.stringify(note), { mode: 0o600 }, false);

/** The sidecar's socket, at which it takes changes, and its list of the addresses that names have led to. */
export const socketOf = (table: string) => `${FOLDER}/${table}.socket`;
export const journalOf = (table: string) => `${FOLDER}/${table}.addresses`;
export const lockOf = (table: string) => `${FOLDER}/${table}.lock`;

export function newNote(id: string, pid: number): Note {
  const born = startTimeOf(pid);
  return { table: `${prefixOf(id)}${pid}_${born}`, pid, born, namespace: statusAt(`/proc/${pid}/ns/net`)?.ino };
}

export function writeNote(note: Note): void {
  makeFolder(FOLDER, 0o700);
  save(note);
}

function notesFrom(prefix: string): Note[] {
  const names = namesIn(FOLDER).filter((name) => name.startsWith(prefix) && !name.includes('.'));
  return names.flatMap((name) => JSON.parse(kernelText(`${FOLDER}/${name}`) || '[]'));
}

/** There may be several: another runtime's state folder can hold a container with the same id. */
export const notesOf = (id: string) => notesFrom(prefixOf(id));
export const allNotes = () => notesFrom('');

export const isAlive = ({ pid, born }: Pick<Note, 'pid' | 'born'>) => startTimeOf(pid) === born;

export const noteAt = (table: string) => notesFrom(table).find((one) => one.table === table);

export function amendNote(table: string, changes: Partial<Note>): void {
  const note = noteAt(table);
  if (note) save({ ...note, ...changes });
}

/** Records that this process is the table's sidecar. */
export function noteSidecar(table: string): void {
  const [own, shell] = [machine.pid, parentOf(machine.pid) ?? 0].map((pid) => ({ pid, born: startTimeOf(pid) }));
  const restarts = (noteAt(table)?.sidecar?.restarts ?? -1) + 1;
  if (own) amendNote(table, { sidecar: { ...own, since: Date.now(), restarts, shell } });
}

const timeOf = (milliseconds: number) => `${new Date(milliseconds).toISOString().slice(0, 19).replace('T', ' ')} UTC`;

/** What a user should know of a running container's sidecar, if anything. */
export function sidecarTrouble(id: string): { isDown: boolean; text: string } | undefined {
  const { sidecar, bound } = notesOf(id).find(isAlive) ?? {};
  if (sidecar && !isAlive(sidecar))
    return {
      isDown: true,
      text: 'its network.allow sidecar is not running, so no name resolves and no address opens. Restart the container',
    };
  if (bound && bound.time > (sidecar?.since ?? 0))
    return { isDown: false, text: `at ${timeOf(bound.time)}, ${bound.text}` };
  if (!sidecar?.restarts) return undefined;
  const times = sidecar.restarts === 1 ? 'once' : `${sidecar.restarts} times`;
  return {
    isDown: false,
    text: `its network.allow sidecar was started again ${times}, last at ${timeOf(sidecar.since)}, which cut its lookups and relayed connections. Look in the kernel's log for a lack of memory`,
  };
}

export const dropNote = ({ table }: Note) =>
  [socketOf(table), journalOf(table), lockOf(table), `${FOLDER}/${table}`].forEach(discard);

/** A path to the note's namespace, if a process is in that. Its sidecar and the shell around it are about to leave. */
export function namespaceInUse({ namespace, sidecar }: Note): string | undefined {
  const own = sidecar && isAlive(sidecar) ? [sidecar.pid, parentOf(sidecar.pid)] : [];
  const others = namesIn('/proc').filter((name) => Number(name) && !own.includes(Number(name)));
  return others.map((pid) => `/proc/${pid}/ns/net`).find((path) => statusAt(path)?.ino === namespace);
}

/** A path to the note's namespace, if anything still holds that. */
export function namespaceOfNote(note: Note, joined?: string): string | undefined {
  const mounted = hostMounts().filter(({ root }) => root === `net:[${note.namespace}]`);
  const found = [joined ?? '', ...mounted.map(({ point }) => point)].find(
    (path) => statusAt(path)?.ino === note.namespace,
  );
  return found ?? (joined && namespaceInUse(note));
}
