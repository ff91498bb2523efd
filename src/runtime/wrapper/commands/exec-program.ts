// An exec of a program that the container's list lacks. The kernel is what stops it, and the runtime would only say that
// it cannot find the program.
import { placesOfProgram } from '../../../core/edits/mounts/program-folders.js';
import { unlisted } from '../../../core/edits/mounts/programs.js';
import { followLinks } from '../../../core/oci/links.js';
import type { Process } from '../../../core/oci/spec.js';
import { ownStatusAt } from '../../../system/lookup.js';
import { machine } from '../../../system/machine.js';
import { MountTable, mountsOf } from '../../../system/mount-table.js';
import { tellWatchers } from '../sidecar-log.js';

export function refuseUnlisted(id: string, pid: number, process: Process): void {
  const mounts = new MountTable(mountsOf(pid));
  // Only the read-only image is looked into, where the container cannot swap a link meanwhile.
  const isOfImage = (path: string) => {
    const mount = mounts.holderOf(path);
    return (
      mount?.flags.includes('ro') &&
      mount.device === mounts.holderOf('/')?.device &&
      mount.root.endsWith(mount.point.replace(/\/$/, ''))
    );
  };
  const onHost = (path: string) => `/proc/${pid}/root${path}`;
  const refused: string[] = [];
  for (const place of placesOfProgram(process)) {
    let isSeen = true;
    const { path } = followLinks(place, (part) => {
      isSeen &&= Boolean(isOfImage(part));
      return isSeen && ownStatusAt(onHost(part))?.kind === 'link' ? machine.readlink(onHost(part)) : undefined;
    });
    if (!path || !isSeen || ownStatusAt(onHost(path))?.kind !== 'file') continue;
    if (!mounts.holderOf(path)?.flags.includes('noexec')) return;
    refused.push(path);
  }
  if (!refused[0]) return;
  const refusal = unlisted(refused[0]);
  tellWatchers(id, { kind: 'program', subject: refused[0], reason: refusal.message });
  throw refusal;
}
