// A note for each table that is loaded. By it, the hook after a container's end finds the namespace again, and commands
// tell whether the sidecar runs.
import { discard, makeFolder, replaceFile } from '../../../system/files.js';
import { namesIn, statusAt } from '../../../system/lookup.js';
import { machine } from '../../../system/machine.js';
import { hostMounts } from '../../../system/mount-table.js';
import { kernelText, parentOf, startTimeOf } from '../../../system/proc.js';
import { tagOf } from '../../../system/tag.js';

const FOLDER = '/run/entitled-runc/egress';

export interface Note {
  table: string;
  pid: number;
  born?: string;
  /** The inode of the network namespace. */
  namespace?: number;
  /** The latest one, with the time of its start and the number of those before it. */
  sidecar?: { pid: number; born?: string; since: number; restarts: number };
}

const prefixOf = (id: string) => `entitled_runc_${tagOf(id)}_`;

const save = (note: Note) => replaceFile(`${FOLDER}/${note.table}`, JSON.stringify(note), { mode: 0o600 }, false);

export function writeNote(id: string, pid: number): Note {
  const born = startTimeOf(pid);
  const note = { table: `${prefixOf(id)}${pid}_${born}`, pid, born, namespace: statusAt(`/proc/${pid}/ns/net`)?.ino };
  makeFolder(FOLDER, 0o700);
  save(note);
  return note;
}

function notesFrom(prefix: string): Note[] {
  const names = namesIn(FOLDER).filter((name) => name.startsWith(prefix) && !name.includes('.'));
  return names.flatMap((name) => JSON.parse(kernelText(`${FOLDER}/${name}`) || '[]'));
}

/** There may be several: another runtime's state folder can hold a container with the same id. */
export const notesOf = (id: string) => notesFrom(prefixOf(id));
export const allNotes = () => notesFrom('');

export const isAlive = ({ pid, born }: Pick<Note, 'pid' | 'born'>) => startTimeOf(pid) === born;

/** Records that this process is the table's sidecar. */
export function noteSidecar(table: string): void {
  const { pid } = machine;
  for (const note of notesFrom(table).filter((one) => one.table === table))
    save({
      ...note,
      sidecar: { pid, born: startTimeOf(pid), since: Date.now(), restarts: (note.sidecar?.restarts ?? -1) + 1 },
    });
}

/** What a user should know of a running container's sidecar, if anything. */
export function sidecarTrouble(id: string): { isDown: boolean; text: string } | undefined {
  const { sidecar } = notesOf(id).find(isAlive) ?? {};
  if (sidecar && !isAlive(sidecar))
    return {
      isDown: true,
      text: 'its network.allow sidecar is not running, so no name resolves and no address opens. Restart the container',
    };
  if (!sidecar?.restarts) return undefined;
  const [times, last] = [
    sidecar.restarts === 1 ? 'once' : `${sidecar.restarts} times`,
    new Date(sidecar.since).toISOString().slice(0, 19),
  ];
  return {
    isDown: false,
    text: `its network.allow sidecar was started again ${times}, last at ${last.replace('T', ' ')} UTC, which cut its lookups and relayed connections. Look in the kernel's log for a lack of memory`,
  };
}

export const dropNote = ({ table }: Note) => discard(`${FOLDER}/${table}`);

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
