// Plain settings keep a place writable with a volume, which suits only some places.
import { cleanPath, folderOf, isWithin } from '../../core/oci/paths.js';
import type { FirstPass } from '../../evidence/trial.js';
import type { Need } from './need.js';
import type { WorkloadFacts } from './question.js';

/** `needs`, with each path that a volume cannot stand in for widened to one that it can. */
export function asVolumes(
  needs: readonly Need[],
  { target, plain }: WorkloadFacts,
  { image, written }: FirstPass,
): Need[] {
  const { mounts = [], process } = target.spec;
  const change = (path: string) => written.find((one) => one.path === path);
  const isFolder = (path: string) =>
    image ? image.folders.some((one) => one.path === path) : written.some((one) => folderOf(one.path) === path);
  const isFile = (path: string) => image?.files.has(path) || (change(path) !== undefined && !isFolder(path));
  const isMissing = (path: string) => change(path)?.isNew || (image !== undefined && !isFolder(path));
  // A volume at a path that the image lacks belongs to root.
  const isUnfit = (path: string) =>
    isFile(path) || (Boolean(process?.user?.uid) && !plain?.hidesFiles && isMissing(path));
  const fitting = (path: string): string => (path !== '/' && isUnfit(path) ? fitting(folderOf(path)) : path);

  return needs.map((need) => {
    if (need.kind !== 'write' || mounts.some(({ destination }) => isWithin(need.subject, cleanPath(destination))))
      return need;
    const subject = fitting(need.subject);
    const isHidden = plain?.hidesFiles && !(change(subject)?.isNew || (image && !image.filled.has(subject)));
    return isHidden && !/^(?:\/var)?\/(?:run|tmp)(?:\/|$)/.test(subject)
      ? { ...need, subject: '/', reason: `${need.reason}, and an emptyDir could hide the image's files in ${subject}` }
      : { ...need, subject };
  });
}
