// What the runtime runs before a container's first instruction, and after its last. If the first fails, nothing starts.
// The native launcher runs these too, so they use nothing of Node's.

import { hasNames } from '../../../core/edits/egress/destination.js';
import { messageOf, printable, Refusal } from '../../../core/oci/refusal.js';
import { podOf } from '../../../core/policy/pod.js';
import { localHost } from '../../../system/facts.js';
import { readAll, writeAll } from '../../../system/files.js';
import { sidecarCommand } from '../../../system/installation.js';
import { exists } from '../../../system/lookup.js';
import { machine } from '../../../system/machine.js';
import type { State } from '../../../system/runtime.js';
import { bounded } from '../bounded.js';
import type { Denied, FilteredContainer, HookConfig, Report, Reporting } from '../config.js';
import { changePlaceOf, wantedList } from './change-files.js';
import { loadRules, nft, refusalsIn } from './nft.js';
import {
  allNotes,
  dropNote,
  isAlive,
  type Note,
  namespaceInUse,
  namespaceOfNote,
  newNote,
  notesOf,
  writeNote,
} from './notes.js';
import { itemsOf } from './rules.js';
import { refuseUnready, supervised } from './supervisor.js';

type Created = State & { id: string };
type HandOver = (held: FilteredContainer, bundle: string) => Promise<string>;

const reportingOf = ({ id, bundle, annotations }: Created, { log, auditLog }: HookConfig): Reporting => ({
  id,
  folder: bundle,
  pod: podOf({ annotations }, { id, bundle }),
  log,
  auditLog,
});

async function load(state: Created, config: HookConfig, handOver?: HandOver): Promise<void> {
  const [{ id, pid, bundle }, { egress, hasSidecar }] = [state, config];
  const namespace = `/proc/${pid}/ns/net`;
  if (!exists(namespace) || localHost().isHostNamespace('network', namespace)) {
    throw new Refusal("the container is on the host's network. Give it a network of its own");
  }
  const [note, reporting] = [newNote(id, pid), reportingOf(state, config)];
  const { table } = note;
  const held = {
    ...egress,
    pid,
    table,
    changes: egress.isChangeable && changePlaceOf(state, egress, table, reporting.pod),
  };
  const list = wantedList(held);
  const destinations = list.map(({ destination }) => destination);
  const isChanged = list.some(({ until }) => until) || destinations.join() !== egress.destinations.join();
  if (egress.whyNoNames && hasNames(destinations)) throw new Refusal(egress.whyNoNames);
  writeNote({
    ...note,
    ...(held.changes && { config: { ...reporting, held }, sidecarCommand: sidecarCommand() }),
    ...(isChanged && { changed: { list, time: Date.now() } }),
  });
  if (hasSidecar) return refuseUnready((await handOver?.(held, bundle)) ?? '');
  if (!hasNames(destinations)) return loadRules(held, itemsOf(list), isChanged);
  const { command, env } = supervised({ ...reporting, held });
  const { stdout, stderr } = await machine.run(command, { env });
  refuseUnready(stdout || stderr);
}

/** Returns the addresses that the table had refused. It is missing where loading it failed. */
async function removeTable(note: Note, namespace: string | undefined, isJoined = true): Promise<Denied[]> {
  const run = async (script: string) => (namespace ? nft(script, namespace).catch(() => '') : '');
  const { refused } = await refusalsIn(note.table, run);
  // Deleting waits for the kernel, and a namespace that nobody else is in takes the table with it.
  if (isJoined || namespaceInUse(note)) await run(`delete table inet ${note.table}`);
  dropNote(note);
  return refused;
}

async function remove(state: Created, config: HookConfig, report: Report): Promise<void> {
  const joined = config.egress.namespace;
  for (const note of notesOf(state.id).filter((one) => !isAlive(one))) {
    const refused = await removeTable(note, namespaceOfNote(note, joined), Boolean(joined));
    refused.forEach(bounded((denied) => report(reportingOf(state, config), denied)));
  }
}

/** Removes the tables of containers whose last hook could not run, as when its program had moved. */
export async function removeLeftTables(): Promise<void> {
  for (const note of allNotes().filter((one) => !isAlive(one)))
    await removeTable(note, namespaceOfNote(note) ?? namespaceInUse(note));
}

/** Returns the exit code. The runtime gives the container's state on stdin. */
export async function runHook(action: string, text: string, report: Report, handOver?: HandOver): Promise<number> {
  try {
    const state = JSON.parse(machine.decode(readAll(0, 'stdin')));
    await (action === 'load' ? load(state, JSON.parse(text), handOver) : remove(state, JSON.parse(text), report));
    return 0;
  } catch (error) {
    writeAll(2, `entitled-runc: network.allow: ${printable(messageOf(error))}\n`);
    return 1;
  }
}
