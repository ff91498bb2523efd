// A list of edits, arranged so that judging one use takes no longer for a list of thousands of paths or destinations.

import { type Edit, editsOfKind } from '../core/edits/edit.js';
import { bitsOf } from '../core/edits/egress/address.js';
import { type Destination, readDestination } from '../core/edits/egress/destination.js';
import { stringifyJson } from '../core/oci/json-write.js';
import { orNothing } from '../core/oci/refusal.js';

/** A container chooses the names that it asks for, and one may be no destination at all. */
export const destinationOf = (text: string) => orNothing(() => [readDestination(text)]) ?? [];

/** The items of these lists act only together. */
const ITEMS: readonly Edit['kind'][] = ['egress', 'keep-writable', 'keep-executable'];

/** Edits that stop the same uses, with the entitlements that they come from. */
function groupsOf(edits: readonly (Edit & { from?: string })[]) {
  const groups = new Map<string, { edit: Edit; from: Set<string> }>();
  for (const edit of edits) {
    const { from = '', ...own } = edit;
    const key = ITEMS.includes(edit.kind) ? edit.kind : stringifyJson(own);
    const group = groups.get(key) ?? { edit, from: new Set<string>() };
    groups.set(key, group);
    group.from.add(from);
  }
  return [...groups.values()].map(({ edit, from }) => ({ edit, from: [...from] }));
}

/** Finds the items that can overlap with a destination: those for its own place and port, and those for many. */
function nearness(items: readonly Destination[]): (wanted: Destination) => Destination[] {
  const placeKey = ({ place }: Destination) => {
    if (typeof place === 'string') return place.startsWith('*.') ? undefined : place;
    return place.prefix === bitsOf(place.family) ? `${place.family} ${place.first}` : undefined;
  };
  const portKey = ({ ports }: Destination) => (ports && ports[0] === ports[1] ? ports[0] : 'many');
  const byKey = new Map<string, Destination[]>();
  const at = (key: string) => byKey.get(key) ?? [];
  for (const item of items) {
    const place = placeKey(item);
    for (const key of place ? [place, `${place}/${portKey(item)}`] : [''])
      byKey.get(key)?.push(item) ?? byKey.set(key, [item]);
  }
  return (wanted) => {
    const [place, port] = [placeKey(wanted), portKey(wanted)];
    if (!place) return [...items];
    return [...(port === 'many' ? at(place) : [...at(`${place}/${port}`), ...at(`${place}/many`)]), ...at('')];
  };
}

function build(edits: readonly Edit[]) {
  const groups = groupsOf(edits);
  const items = editsOfKind(edits, 'egress').flatMap(({ destination }) =>
    destination === 'none' ? [] : destinationOf(destination),
  );
  return {
    groups,
    names: new Set(groups.flatMap(({ from }) => from)),
    granted: new Set(editsOfKind(edits, 'grant-capabilities').flatMap(({ capabilities }) => capabilities)),
    writable: new Set(
      editsOfKind(edits, 'keep-writable').map(({ path }) => path.replace(/^\/var\/run(?=\/|$)/, '/run')),
    ),
    executable: new Set(editsOfKind(edits, 'keep-executable').map(({ path }) => path)),
    itemsNear: nearness(items),
  };
}

const built = new WeakMap<readonly Edit[], ReturnType<typeof build>>();

/** It is made once for each list, which must not change afterwards. */
export function indexOf(edits: readonly Edit[]): ReturnType<typeof build> {
  const index = built.get(edits) ?? build(edits);
  built.set(edits, index);
  return index;
}
