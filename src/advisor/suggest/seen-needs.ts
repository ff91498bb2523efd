// What a workload was seen to need: in its history, in its first trial, and in that trial's changes to the image.

import { caps } from '../../core/edits/process/capability-names.js';
import { wordsOf } from '../../core/edits/words.js';
import { cleanPath, folderOf, isWithin } from '../../core/oci/paths.js';
import { describeUse } from '../../evidence/describe.js';
import type { Entry, History } from '../../evidence/history.js';
import { isBroad } from '../../evidence/places.js';
import type { FirstPass, Written } from '../../evidence/trial.js';
import { type Need, needOfEntry, unseenNeed } from './need.js';
import type { WorkloadFacts } from './question.js';

/** The last two are where Docker and Podman put their init. */
const NOT_THE_WORKLOADS = wordsOf(`/tmp /run /var/run /dev /proc /sys /etc/mtab /etc/hostname
  /sbin/docker-init /usr/sbin/docker-init`);

/** The folders that would hold all that an engine's diff shows. */
function writesIn(written: readonly Written[], { target: { spec }, enginePaths = [] }: WorkloadFacts): Need[] {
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

export const programsRun = (entries: readonly Entry[]) =>
  entries.filter(({ kind }) => kind === 'program').map(({ program }) => program);

/** A user chose the workload's ceilings, API rules and AppArmor files, and no evidence loosens those. */
const isAboutRequest = ({ kind, isDenied }: Entry) =>
  !['ceiling', 'api', 'apparmor'].includes(kind) && !(kind === 'lookup' && isDenied);

export function needsSeen(histories: readonly History[], facts: WorkloadFacts, first?: FirstPass): Need[] {
  const { entries = [], written = [], image, sight, hasLosses } = first ?? {};
  const isNew = (path: string) => written.some((one) => one.path === path && one.isNew);
  const isImages = (path: string) =>
    !isNew(path) && (image?.files.has(path) || written.some((one) => one.path === path));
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
    ...(sight === 'none' || hasLosses ? writesIn(written, facts) : []),
  ];
}

/** Without the probe, workers of another user still show that it changes user. A trial that proved so would wait long for them. */
export function needsOfWorkers({ processes, sight }: FirstPass): Need[] {
  const users = processes.map(({ user }) => user.split(':'));
  const isMixed = [0, 1].every((part) => new Set(users.map((user) => user[part])).size > 1);
  const names = isMixed && sight !== 'full' ? caps('SETGID SETUID') : [];
  return names.map((name) => unseenNeed('capability', name, 'its workers run as another user', 'trial'));
}
