// CRIU brings back a process with the capabilities and filter it had, whatever config.json says. So a checkpoint
// carries a note of its entitlements, and is restored under the same ones only.
import { mkdirSync } from 'node:fs';
import { resolve } from 'node:path';
import { Refusal } from '../../oci/refusal.js';
import type { InForce, Plan } from '../../plan/plan.js';
import { parseRecord, RECORD_VERSION } from '../../plan/record.js';
import { cannot, readIfPresent, removeIfPresent, replaceFile } from '../../system/files.js';
import type { Flags } from '../argv.js';
import { entitlementsOf, stateOf } from '../container.js';
import type { Door } from './invocation.js';

const NOTE = 'entitled-runc.json';

const imageFolder = (flags: Flags, from: string) => resolve(from, flags.last('image-path') || 'checkpoint');

function namesOf(entitlements: readonly InForce[] = []): string {
  const names = entitlements.map(({ name }) => name);
  return names.sort().join(',') || 'no entitlements';
}

export const checkpoint: Door = async (visit) => {
  visit.isPlain = true;
  const state = await stateOf(visit.id, visit.runtime());
  if (!state) return;
  const folder = imageFolder(visit.flags, process.cwd());
  const container = entitlementsOf(state);
  if (!container?.spec) return removeIfPresent(`${folder}/${NOTE}`);
  try {
    mkdirSync(folder, { recursive: true, mode: 0o700 });
  } catch (error) {
    throw cannot('create', folder, error);
  }
  const note = { version: RECORD_VERSION, entitlements: container.record.entitlements, edits: [] };
  replaceFile(`${folder}/${NOTE}`, `${JSON.stringify(note)}\n`, { mode: 0o600 });
};

export function checkRestore(flags: Flags, bundle: string, { entitlements, spec }: Plan): void {
  const note = readIfPresent(`${imageFolder(flags, bundle)}/${NOTE}`, { follow: false });
  const [then, now] = [namesOf(parseRecord(note?.bytes.toString())?.entitlements), namesOf(entitlements)];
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
