// What each workload on this host is expected to start with, in a file of its own. The watcher reads that anew for each
// start, so that "entitle accept" needs only to replace it.
import { utimesSync } from 'node:fs';
import { caught, messageOf, orNothing, Refusal } from '../core/oci/refusal.js';
import type { Circumstances } from '../core/policy/select.js';
import { afterStart, type Confinement, type Loss, openLosses, type Start, subjectOf } from '../evidence/confinement.js';
import type { Identity } from '../evidence/history.js';
import { readConfinement } from '../evidence/read.js';
import { makeFolder, removeIfPresent, replaceFile, textIfPresent } from '../system/files.js';
import { namesIn } from '../system/lookup.js';
import { startTimeOf } from '../system/proc.js';
import { WatchedContainer } from './container.js';
import { STATE_FOLDER } from './folders.js';
import { allContainers, identify, type Named, ownRoots } from './identity.js';
import { MOST_BYTES, prune } from './prune.js';
import { fileOf } from './store.js';

const FOLDER = `${STATE_FOLDER}/confinement`;

const nameOf = (workload: Identity) => fileOf(subjectOf(workload));
const isRunning = ({ pid, born }: Start) => startTimeOf(pid) === born;

function read(name: string): Confinement | undefined {
  try {
    const text = textIfPresent(`${FOLDER}/${name}`, { limit: MOST_BYTES });
    return text === undefined ? undefined : readConfinement(text);
  } catch (error) {
    throw new Refusal(`${FOLDER}/${name}: ${messageOf(error)}, or remove it`);
  }
}

function save(confinement: Confinement): void {
  makeFolder(FOLDER, 0o700);
  replaceFile(`${FOLDER}/${fileOf(confinement.workload)}`, JSON.stringify(confinement), { mode: 0o600 });
}

export function startOf(
  id: string,
  named: Named,
  { state, born = '', started, entitlements }: WatchedContainer,
): Start {
  const { container, identity } = named;
  const names = entitlements.map(({ name }) => name);
  return { id, container, image: identity.image, pid: state.pid, born, time: started, entitlements: names };
}

/** Records a start. Gives its loss, if it has one that is new. */
export function recordStart(workload: Identity, start: Start, circumstances: Circumstances): Loss | undefined {
  const known = read(nameOf(workload));
  const now = afterStart(known, workload, start, circumstances);
  if (!now) return undefined;
  // A file that is not used for long is removed.
  if (now === known) utimesSync(`${FOLDER}/${nameOf(workload)}`, new Date(), new Date());
  else save(now);
  return now.losses.at(-1) === known?.losses.at(-1) ? undefined : now.losses.at(-1);
}

export interface Drift {
  workload: Identity;
  losses: Loss[];
}

/**
 * The workloads with a loss that is still open, and the files that cannot be read. With `circumstances`, it also compares
 * the containers that run, which a watcher may not have seen.
 */
export function driftOnHost(circumstances?: Circumstances): { drifts: Drift[]; faults: string[] } {
  const files = namesIn(FOLDER).filter((name) => name.endsWith('.json'));
  const all = files.map((name) => ({ name, ...caught(() => read(name)) }));
  const known = new Map(all.map(({ name, value }) => [name, value]));
  const running = (circumstances && files.length ? allContainers(ownRoots()) : []).flatMap((found) => {
    // It may end as we look.
    const container = orNothing(() => new WatchedContainer(found.state));
    const named = container?.born && identify(found, container.enforced);
    return named ? [{ workload: named.identity, start: startOf(found.id, named, container) }] : [];
  });
  for (const { workload, start } of running.sort((a, b) => a.start.time - b.start.time)) {
    const own = known.get(nameOf(workload));
    if (own && circumstances) known.set(nameOf(workload), afterStart(own, workload, start, circumstances));
  }
  const drifts = [...known.values()].flatMap((one) =>
    one ? [{ workload: one.workload, losses: openLosses(one, isRunning) }] : [],
  );
  return { drifts: drifts.filter(({ losses }) => losses.length), faults: all.flatMap(({ refusal }) => refusal ?? []) };
}

/** From now on, the workload is expected to start as it last did. */
export function accept({ workload, losses }: Drift): void {
  const [known, { entitlements = [] } = {}] = [read(fileOf(workload)), losses.at(-1)];
  if (known && entitlements.length) save({ ...known, entitlements, since: Date.now(), losses: [] });
  else removeIfPresent(`${FOLDER}/${fileOf(workload)}`);
}

export const pruneConfinements = (active: readonly Identity[]) => prune(FOLDER, new Set(active.map(nameOf)));
