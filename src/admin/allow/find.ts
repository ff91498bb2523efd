// Finding a running container whose list can be changed. No engine is asked, which would take longer than the change.
import { orNothing, quote, Refusal } from '../../core/oci/refusal.js';
import type { InForce } from '../../core/plan/plan.js';
import { isAlive, type Note, notesOf } from '../../runtime/sidecar/egress/notes.js';
import { isDestination } from '../../runtime/sidecar/egress/present.js';
import { openBundle } from '../../runtime/wrapper/bundle/open.js';
import { recordedOf } from '../../runtime/wrapper/recorded.js';
import { isRootless, startTimeOf } from '../../system/proc.js';
import { allContainers, type Found, identify, type Named, ownRoots } from '../../watcher/identity.js';

export interface Changeable {
  id: string;
  named: Named;
  note: Note;
  config: NonNullable<Note['config']>;
  entitlements: InForce[];
}

function matching(given: string, all: readonly Found[]): (Found & { named: Named })[] {
  const known = all.flatMap((found) => {
    const named = startTimeOf(found.state.pid) && orNothing(() => identify(found, openBundle(found.state.bundle).spec));
    return named ? [{ ...found, named }] : [];
  });
  const exact = known.filter(({ id, named }) => id === given || named.container === given);
  const isNear = ({ id, named: { container, identity } }: (typeof known)[number]) =>
    identity.name === given ||
    (given.includes('/') && container.endsWith(`/${given}`)) ||
    (given.length >= 12 && id.startsWith(given));
  return exact.length ? exact : known.filter(isNear);
}

export function findChangeable(given: string, root?: string): Changeable {
  if (isRootless()) throw new Refusal("only root can see or change a container's destinations. Run it with sudo");
  const [found, ...others] = matching(given, allContainers(root ? [root] : ownRoots()));
  if (!found) throw new Refusal(`no running container is called ${quote(given)}. "entitle ps" lists them`);
  if (others.length)
    throw new Refusal(`${others.length + 1} containers match ${quote(given)}. Give one's own name or id`);
  const { id, named, state } = found;
  const entitlements = recordedOf(state, () => false)?.record.entitlements ?? [];
  const note = notesOf(id).find((one) => one.pid === state.pid && isAlive(one));
  if (note?.config) return { id, named, note, config: note.config, entitlements };
  const name = quote(named.container);
  if (note)
    throw new Refusal(`an earlier release started ${name}, and its list cannot be changed. Restart the container once`);
  const why = entitlements.some(isDestination)
    ? 'has no IP sockets at all, as under network.none'
    : 'did not start with network.allow, and may have ways round any rules';
  throw new Refusal(
    `${name} ${why}. Create it anew with the runtime entitled-runc, network.allow=none or a list, and no network.none`,
  );
}
