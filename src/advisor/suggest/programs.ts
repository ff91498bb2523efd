// What a workload's programs say about security.fs-no-new-programs and security.fs-exec.
import { folderOf, isUtf8, isWithinAny, outermost } from '../../core/oci/paths.js';
import { MOST_TEXT } from '../../evidence/places.js';
import { needsListing, type ProgramUse } from '../../evidence/stops.js';
import { IN_MEMORY } from '../../evidence/use.js';
import { makerKindOf } from '../known-programs.js';
import type { Need } from './need.js';

export const NO_NEW_PROGRAMS = 'security.fs-no-new-programs';

const programsAmong = (needs: readonly Need[]) =>
  needs.filter((need): need is Need & ProgramUse => need.kind === 'program' || need.kind === 'library');

/** As mkstemp and its like make them. */
const RANDOM = /\d{4}|[0-9a-f]{8}|^\.?tmp.{6}|[-_.](?=\w*[A-Z])(?=\w*[a-z])\w{6}(?:\.|$)/;

/** A path up to its first part that will be another next time. */
function lasting(path: string): string {
  const parts = path.split('/');
  const at = parts.findIndex((part, index) => index > 1 && RANDOM.test(part));
  return at < 0 ? path : parts.slice(0, at).join('/');
}

const nameable = (path: string): string => (isUtf8(path) && path.length < MOST_TEXT ? path : nameable(folderOf(path)));

/** The paths for a list of programs. Only an audit list can have those that lie in `writable` folders or in volumes. */
export function programPaths(needs: readonly Need[], writable: readonly string[]): string[] {
  const open = new Set(writable.filter((path) => path !== '/'));
  const paths = programsAmong(needs).flatMap((need) => {
    const { subject, isWritable, isNew } = need;
    if (subject === IN_MEMORY) return [];
    if (isWritable || isNew || isWithinAny(subject, open)) return [lasting(nameable(subject))];
    return needsListing(need) ? [nameable(subject)] : [];
  });
  // In an audit list, /tmp and /run stand only for their libraries.
  const isTop = (path: string) => path === '/tmp' || path === '/run';
  return [...new Set([...paths.filter(isTop), ...outermost(paths.filter((path) => !isTop(path)))])].sort();
}

/** A compiler of just-in-time code maps a memory file, and usually does as well without. A trial tells. */
export const mayFallBack = ({ kind, subject }: Need) => kind === 'library' && subject === IN_MEMORY;

/** Why a workload with these processes is likely to run a new program later, if it is. */
export function whyMaker(processes: readonly string[], isJob: boolean): string | undefined {
  const program = processes.find((name) => makerKindOf(name, isJob));
  return program && `${program} is ${makerKindOf(program, isJob)}`;
}
