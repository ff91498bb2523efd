// CRIU brings back a process with the capabilities and filter it had, whatever config.json says. So a checkpoint
// carries a note of its entitlements, and is restored under the same ones only.
import { Refusal } from '../../core/oci/refusal.js';
import type { InForce, Plan } from '../../core/plan/plan.js';
import { parseRecord, RECORD_VERSION } from '../../core/plan/record.js';
import { makeFolder, removeIfPresent, replaceFile, textIfPresent } from '../../system/files.js';
import { exists, startingAt } from '../../system/lookup.js';
import { machine } from '../../system/machine.js';
import type { Flags } from './argv.js';

const NOTE = 'entitled-runc.json';

const imageFolder = (flags: Flags, from: string) => startingAt(from, flags.last('image-path') || 'checkpoint');

function namesOf(entitlements: readonly InForce[] = []): string {
  const names = entitlements.map(({ name }) => name);
  return names.sort().join(',') || 'no entitlements';
}

/** Without `entitlements`, an earlier checkpoint's note is removed. */
export function noteCheckpoint(flags: Flags, entitlements: InForce[] | undefined): void {
  const folder = imageFolder(flags, machine.cwd());
  if (!entitlements) {
    removeIfPresent(`${folder}/${NOTE}`);
    return;
  }
  makeFolder(folder, 0o700);
  const note = { version: RECORD_VERSION, entitlements, edits: [] };
  replaceFile(`${folder}/${NOTE}`, `${JSON.stringify(note)}\n`, { mode: 0o600 });
}

/** Whether any of `paths`, or any joined to another as an image folder is to a bundle, holds a note. */
export function mayHaveNote(paths: readonly string[]): boolean {
  const images = ['checkpoint', ...paths];
  return ['.', ...paths].some((from) => images.some((image) => exists(`${startingAt(from, image)}/${NOTE}`)));
}

export function checkRestore(
  flags: Flags,
  bundle: string,
  { entitlements, spec }: Pick<Plan, 'entitlements' | 'spec'>,
): void {
  const note = textIfPresent(`${imageFolder(flags, bundle)}/${NOTE}`, { follow: false });
  const [then, now] = [namesOf(parseRecord(note)?.entitlements), namesOf(entitlements)];
  if (then !== now) {
    throw new Refusal(
      `the checkpoint was taken under ${then}, and its processes would not come back under ${now}. ` +
        'Restore it under the same entitlements, or start the container anew',
    );
  }
  const [given, own] = [flags.last('lsm-profile'), spec.process?.apparmorProfile];
  if (entitlements.length && given && own && given !== `apparmor:${own}`) {
    throw new Refusal(`--lsm-profile would replace the AppArmor profile of ${now}. Leave it out`);
  }
}
