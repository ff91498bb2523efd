// Which containers are our own trials, and so get no history. A container's author chooses its name, its labels and its
// annotations, but cannot write to root's folder.
import { writeFileSync } from 'node:fs';
import { discard, makeFolder } from '../system/files.js';
import { exists } from '../system/lookup.js';
import { isRootless } from '../system/proc.js';

const FOLDER = '/run/entitled-runc/trials';

const markOf = (id: string) => `${FOLDER}/${encodeURIComponent(id)}.trial`;

/** `id` is the one that the engine drew. A trial that another user runs is a container like any other. */
export function markTrial(id: string): void {
  if (isRootless()) return;
  makeFolder(FOLDER, 0o755);
  writeFileSync(markOf(id), '', { mode: 0o600 });
}

export const unmarkTrial = (id: string) => discard(markOf(id));

export const isTrial = (id: string) => exists(markOf(id));
