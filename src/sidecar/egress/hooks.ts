// What the runtime runs before a container's first instruction, and after its last. If the first fails, nothing starts.

import { connect } from 'node:net';
import { text } from 'node:stream/consumers';
import { hasNames } from '../../edits/egress/destination.js';
import { Refusal } from '../../oci/refusal.js';
import { podOf } from '../../policy/pod.js';
import { localHost } from '../../system/facts.js';
import { exists } from '../../system/lookup.js';
import { startTimeOf } from '../../system/proc.js';
import type { State } from '../../system/runtime.js';
import { bounded } from '../bounded.js';
import { HAND_OVER, type Held, type HookOrders, READY, type Report, type Reporting } from '../orders.js';
import { startSidecar } from '../start.js';
import { entering, loadRules, nft, takeRefused } from './nft.js';
import { dropNote, namespaceOfNote, notesOf, writeNote } from './notes.js';

type Created = State & { id: string };

const reportingOf = ({ id, bundle, annotations }: Created, { log, auditLog }: HookOrders): Reporting => ({
  id,
  folder: bundle,
  pod: podOf({ annotations }, { id, bundle }),
  log,
  auditLog,
});

/** Has the sidecar that filters the container's API move into its network namespace. */
async function handOver(held: Held, bundle: string): Promise<void> {
  // The bundle's path is often too long for a socket's address.
  process.chdir(bundle);
  const socket = connect(HAND_OVER);
  socket.write(`${JSON.stringify(held)}\n`);
  const answer = await text(socket);
  if (answer !== READY) throw new Refusal(answer || 'the container\'s sidecar ended. Run "entitle doctor"');
}

export async function load(state: Created, orders: HookOrders): Promise<void> {
  const [{ id, pid, bundle }, { egress, hasSidecar }] = [state, orders];
  const namespace = `/proc/${pid}/ns/net`;
  if (!exists(namespace) || localHost().isHostNamespace('network', namespace)) {
    throw new Refusal("the container is on the host's network. Give it a network of its own");
  }
  const held = { ...egress, pid, table: writeNote(id, pid).table };
  if (hasSidecar) return handOver(held, bundle);
  if (hasNames(egress.destinations)) return startSidecar({ ...reportingOf(state, orders), held }, entering(namespace));
  await loadRules(held, []);
}

export async function remove(state: Created, orders: HookOrders, report: Report): Promise<void> {
  for (const note of notesOf(state.id).filter(({ pid, born }) => startTimeOf(pid) !== born)) {
    const namespace = namespaceOfNote(note, orders.egress.namespace);
    // The table is missing where loading it failed.
    const refused = namespace ? await takeRefused(note.table, namespace).catch(() => undefined) : undefined;
    refused?.forEach(bounded((denied) => report(reportingOf(state, orders), denied)));
    if (refused) await nft(`delete table inet ${note.table}`, namespace);
    dropNote(note);
  }
}
