// The changes to each container's list, in files that outlast the container's restarts. This is a stored format.
// The native launcher's hook reads them too, so this uses nothing of Node's.
import { type Changes, type Listed, listAfter } from '../../../core/edits/egress/changes.js';
import { orNothing, Refusal } from '../../../core/oci/refusal.js';
import { type Pod, sandboxIdOf, storedIdOf, taskNamespaceOf } from '../../../core/policy/pod.js';
import { discard, makeFolder, replaceFile, textIfPresent } from '../../../system/files.js';
import { exists, namesIn } from '../../../system/lookup.js';
import type { State } from '../../../system/runtime.js';
import type { ChangePlace, EgressConfig, FilteredContainer } from '../config.js';

const FOLDER = '/var/lib/entitled-runc/destinations';
const VERSION = 1;

/**
 * Docker and Podman keep a container's random id through its restarts, and Kubernetes that of its sandbox. Any other id may be
 * given to another container, so there the changes end with the process.
 */
export function changePlaceOf(
  { id, bundle, annotations = {} }: State & { id: string },
  egress: EgressConfig,
  table: string,
  pod?: Pod,
): ChangePlace {
  const sandbox =
    pod && (storedIdOf(bundle) ? annotations['io.kubernetes.cri-o.SandboxID'] : sandboxIdOf({ annotations }));
  const lasting = pod ? sandbox : taskNamespaceOf(bundle) === 'moby' || storedIdOf(bundle) ? id : undefined;
  if (!lasting || !/^[0-9a-f]{64}$/.test(lasting)) return { name: table, witness: bundle };
  const folder = [egress.hosts, egress.resolvers, storedIdOf(bundle) && bundle].find((path) => path?.includes(lasting));
  return {
    name: pod ? `${lasting}-${encodeURIComponent(pod.container ?? '')}` : lasting,
    witness: folder?.slice(0, folder.indexOf(lasting) + lasting.length),
  };
}

function stored(name: string): (Changes & Pick<ChangePlace, 'witness'>) | undefined {
  const text = textIfPresent(`${FOLDER}/${name}`);
  if (text === undefined) return undefined;
  const value = orNothing(() => JSON.parse(text));
  if (value?.version === VERSION && Array.isArray(value.added) && Array.isArray(value.removed)) return value;
  throw new Refusal(
    `${FOLDER}/${name} is damaged, or a later release wrote it. Remove it, and the container has the list that it was created with`,
  );
}

export const readChanges = ({ name }: ChangePlace): Changes => stored(name) ?? { added: [], removed: [] };

export function writeChanges({ name, witness }: ChangePlace, { added, removed }: Changes): void {
  makeFolder(FOLDER, 0o700);
  replaceFile(`${FOLDER}/${name}`, JSON.stringify({ version: VERSION, witness, added, removed }), { mode: 0o600 });
}

/** No runtime hears that a container is removed. Its file can apply to no other, and only takes room. */
export function pruneChanges(): void {
  for (const name of namesIn(FOLDER)) {
    const { witness } = orNothing(() => stored(name)) ?? {};
    // The engine's whole folder may be on a disk that is not mounted now.
    if (witness && !exists(witness) && exists(witness.replace(/[^/]*$/, ''))) discard(`${FOLDER}/${name}`);
  }
}

/** What the container is to reach now. */
export const wantedList = ({ destinations, changes, required }: FilteredContainer): Listed[] =>
  listAfter(destinations, changes ? readChanges(changes) : { added: [], removed: [] }, required, Date.now());
