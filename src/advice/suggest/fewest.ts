// The searches over lists: the capabilities to keep, and the folders to write to.
import { caps } from '../../edits/process/capability-names.js';
import { keeping } from '../../entitlements/catalogue/keep.js';
import { sameJson } from '../../oci/json-value.js';
import { folderOf, isWithin, outermost } from '../../oci/paths.js';
import type { Written } from '../../trials/runnable.js';
import { isBroad } from '../../watch/uses/files.js';
import { writing } from '../remedy.js';

type Passes = (items: readonly string[]) => Promise<boolean>;

/** The fewest of `items` that pass, given that all do. Each of `groups` is first tried without as a whole. */
async function fewest(items: readonly string[], groups: readonly string[][], passes: Passes): Promise<string[]> {
  let kept = [...items];
  const tried = new Set<string>();
  for (const group of [...groups, ...items.map((item) => [item])]) {
    const rest = kept.filter((item) => !group.includes(item));
    if (rest.length === kept.length || tried.has(rest.join())) continue;
    tried.add(rest.join());
    if (await passes(rest)) kept = rest;
  }
  return kept;
}

/** What an image that changes user needs, if anything. All others are rare enough to be tried as one. */
const COMMON = caps('CHOWN DAC_OVERRIDE FOWNER KILL NET_BIND_SERVICE SETGID SETUID');

/** `fixed` are kept in any case. */
export async function fewestCapabilities(
  present: readonly string[],
  fixed: readonly string[],
  passes: (request: string) => Promise<boolean>,
) {
  const open = present.filter((name) => !fixed.includes(name));
  const rare = open.filter((name) => !COMMON.includes(name));
  return keeping([...fixed, ...(await fewest(open, [open, rare], (rest) => passes(keeping([...fixed, ...rest]))))]);
}

/** A write here is often an optional step of an entry script. Anywhere else it is data, whose loss a check may not notice. */
const OF_PROGRAMS = /^\/(?:etc|usr|opt|lib\w*|s?bin)(?:\/|$)|\/__pycache__(?:\/|$)/;
const ALWAYS_WRITABLE = ['/tmp', '/run', '/var/run', '/dev', '/proc', '/sys'];

/** The paths that would hold all that was written: as narrowly as may do, and then by the folders that the image has. */
export function writablePlaces(
  written: readonly Written[],
  mountPoints: readonly string[],
): [narrow: string[], wide: string[]] {
  const added = new Set(written.filter(({ isNew }) => isNew).map(({ path }) => path));
  const parents = new Set(written.map(({ path }) => folderOf(path)));
  const covered = [...ALWAYS_WRITABLE, ...mountPoints];
  // The runtime makes the mount points, and the folders above them.
  const leaves = written.filter(
    ({ path }) => !parents.has(path) && !covered.some((top) => isWithin(path, top) || isWithin(top, path)),
  );
  const pairs = leaves.map(({ path, isNew }) => {
    let top = path;
    while (added.has(folderOf(top))) top = folderOf(top);
    const isNamed = !isNew || (top !== path && isBroad(folderOf(top))) || top.endsWith('/__pycache__');
    return [isNamed ? top : folderOf(top), folderOf(top)] as const;
  });
  return [outermost(pairs.map(([narrow]) => narrow)).sort(), outermost(pairs.map(([, wide]) => wide)).sort()];
}

/** The request for a read-only root, or nothing if none passes. */
export async function fewestFolders(choices: readonly string[][], passes: (request: string[]) => Promise<boolean>) {
  for (const [index, places] of choices.entries()) {
    if (sameJson(places, choices[index - 1])) continue;
    const [optional, data] = [true, false].map((wanted) =>
      places.filter((path) => OF_PROGRAMS.test(path) === wanted),
    ) as [string[], string[]];
    if (await passes(writing(data))) return writing(data);
    if (!optional.length || !(await passes(writing(places)))) continue;
    // One by one would take too long for a package manager's hundreds.
    const needed =
      optional.length > 1 && optional.length < 9
        ? await fewest(optional, [], (rest) => passes(writing([...data, ...rest])))
        : optional;
    return writing([...data, ...needed]);
  }
  return undefined;
}
