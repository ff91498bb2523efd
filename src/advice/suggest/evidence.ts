// What a workload was seen to need: in its history, in its first trial, and in that trial's changes to the image.

import { cleanPath, folderOf, isWithin } from '../../oci/paths.js';
import type { Runnable, Written } from '../../trials/runnable.js';
import { describeUse } from '../../watch/describe.js';
import { DAY_MS, type Entry, type History } from '../../watch/history.js';
import { isBroad } from '../../watch/places.js';
import { type Need, needOfEntry } from './need.js';
import type { FirstTrial } from './trials.js';

/** The last two are where Docker and Podman put their init. */
const NOT_THE_WORKLOADS = [
  '/tmp',
  '/run',
  '/var/run',
  '/dev',
  '/proc',
  '/sys',
  '/etc/mtab',
  '/etc/hostname',
  '/sbin/docker-init',
  '/usr/sbin/docker-init',
];

/** The folders that would hold all that an engine's diff shows. */
export function writesIn(
  written: readonly Written[],
  { input: { spec }, enginePaths = [] }: Pick<Runnable, 'input' | 'enginePaths'>,
): Need[] {
  const added = new Set(written.filter(({ isNew }) => isNew).map(({ path }) => path));
  const parents = new Set(written.map(({ path }) => folderOf(path)));
  const covered = [
    ...NOT_THE_WORKLOADS,
    ...enginePaths,
    ...(spec.mounts ?? []).map(({ destination }) => cleanPath(destination)),
  ];
  const workdir = cleanPath(spec.process?.cwd ?? '/');
  // The engine makes the mount points and the working folder, and the folders above them.
  const isEngines = (path: string) =>
    covered.some((top) => isWithin(path, top) || isWithin(top, path)) || (added.has(path) && isWithin(workdir, path));
  return written
    .filter(({ path }) => !parents.has(path) && !isEngines(path))
    .map(({ path, isNew }): Need => {
      let top = path;
      while (added.has(folderOf(top)) && !isEngines(folderOf(top))) top = folderOf(top);
      const isNamed = isBroad(folderOf(top)) && (!isNew || top !== path);
      const access = { verb: isNew ? 'create' : 'change', path } as const;
      const use = { kind: 'write', subject: isNamed ? top : folderOf(top), access } as const;
      return { ...use, source: 'trial', reason: `it was seen to ${describeUse(use)} (in a trial)` };
    });
}

/** The files in a broad folder that were written to, which may do in place of that folder. */
export const filesWritten = (entries: readonly Entry[]) =>
  entries.flatMap((entry) => (entry.kind === 'write' && entry.file) || []);

/** A user chose the workload's ceilings, API rules and AppArmor files, and no evidence loosens those. */
const isAboutRequest = ({ kind }: Entry) => !['ceiling', 'api', 'apparmor', 'lookup'].includes(kind);

export function needsSeen(first: FirstTrial, histories: readonly History[], runnable: Runnable): Need[] {
  const { entries, written, files, sight, hasLosses } = first;
  const isNew = (path: string) => written.some((one) => one.path === path && one.isNew);
  const isImages = (path: string) =>
    !isNew(path) && (files?.files.has(path) || written.some((one) => one.path === path));
  const narrowed = (need: Need): Need =>
    need.kind === 'write' && need.file
      ? { ...need, subject: isImages(need.file) ? need.file : need.subject, file: undefined }
      : need;
  const recorded = histories
    .flatMap((history) => history.entries)
    .filter(isAboutRequest)
    .sort((a, b) => b.count - a.count);
  return [
    ...recorded.map((entry) => narrowed(needOfEntry(entry, 'history'))),
    ...entries
      .filter((entry) => isAboutRequest(entry) && !entry.isDenied)
      .map((entry) => narrowed(needOfEntry(entry, 'trial'))),
    ...(sight === 'none' || hasLosses ? writesIn(written, runnable) : []),
  ];
}

/** Why an entry of a history deserves a second look, if it does. */
export function whyNotable({ count, first, isDenied }: Entry, history: History): string | undefined {
  const span = history.last - history.first;
  if (isDenied) return 'was denied';
  if (span > 60_000 && history.last - first < Math.min(DAY_MS, span / 10)) return 'is recent';
  return count <= 2 ? 'is rare' : undefined;
}
