// The searches over lists: the capabilities to keep, and the folders to write to.
import { caps } from '../../core/edits/process/capability-names.js';
import type { Search } from './question.js';

/** Gives the failure with only these items, or nothing for a pass. */
type TryWith = (items: readonly string[]) => Search<string | undefined>;

/** The fewest of `items` that pass, given that all do. Each of `groups` is first tried without as a whole. */
function* fewest(items: readonly string[], groups: readonly string[][], tryWith: TryWith): Search<string[]> {
  let kept = [...items];
  const tried = new Set<string>();
  for (const group of [...groups, ...items.map((item) => [item])]) {
    const rest = kept.filter((item) => !group.includes(item));
    if (rest.length === kept.length || tried.has(rest.join())) continue;
    tried.add(rest.join());
    if (!(yield* tryWith(rest))) kept = rest;
  }
  return kept;
}

/** What an image that changes user needs, if anything. All others are rare enough to be tried as one. */
const COMMON = caps('CHOWN DAC_OVERRIDE FOWNER KILL NET_BIND_SERVICE SETGID SETUID');

/** Of `open`, those that the workload cannot do without. */
export function fewestCapabilities(open: readonly string[], tryWith: TryWith): Search<string[]> {
  return fewest(open, [[...open], open.filter((name) => !COMMON.includes(name))], tryWith);
}

/** A write here is often an optional step of an entry script. Anywhere else it is data, whose loss a check may not notice. */
const OF_PROGRAMS = /^\/(?:etc|usr|opt|lib\w*|s?bin)(?:\/|$)|\/__pycache__(?:\/|$)/;

/** Of `places`, those that the workload cannot do without. Only the folders of programs are tried without. */
export function* fewestFolders(places: readonly string[], tryWith: TryWith): Search<string[]> {
  const optional = places.filter((path) => OF_PROGRAMS.test(path));
  const data = places.filter((path) => !optional.includes(path));
  // One by one would take too long for a package manager's hundreds.
  if (optional.length > 8) return (yield* tryWith(data)) ? [...places] : data;
  return [...data, ...(yield* fewest(optional, [optional], (rest) => tryWith([...data, ...rest])))];
}
