import type { Change } from '../../edits/apply.js';
import { indentOf, stringifyJson } from '../../oci/json-write.js';
import type { Spec } from '../../oci/spec.js';
import { MARK_ANNOTATION } from '../../policy/requests.js';
import { cannot, discard, readIfPresent, replaceFile, sameBytes, temporaryFor, textOf } from '../../system/files.js';
import { ownStatusAt, startingAt } from '../../system/lookup.js';
import { machine } from '../../system/machine.js';
import type { Bundle } from './open.js';
import { configPath, originalPath, rewritePath, rewriteText, sweep, tagOf } from './side-files.js';

function holds(path: string, bytes: Uint8Array): boolean {
  const found = ownStatusAt(path)?.kind === 'file' ? readIfPresent(path, { follow: false }) : undefined;
  return found !== undefined && sameBytes(found.bytes, bytes);
}

/** A second name for the author's own file costs no space and no wait for the disk. */
function linkOriginal({ folder, current, authored, link }: Bundle, path: string): boolean {
  if (authored !== current.bytes || link || current.stats.nlink !== 1) return false;
  try {
    machine.link(configPath(folder), path);
  } catch {
    return false;
  }
  const { ino, mtimeMs } = machine.lstat(path);
  return ino === current.stats.ino && mtimeMs === current.stats.mtimeMs;
}

/** Puts the enforced spec in config.json's place. The files that its mark names are there before it is. */
export function saveBundle(bundle: Bundle, spec: Spec, changes: Change[]): void {
  const { folder, current, authored, link } = bundle;
  const original = machine.decode(authored);
  // The same original and the same changes give the same spec, so they name the account of the rewrite.
  const tag = tagOf(original);
  const mark = `${tag}.${tagOf(JSON.stringify([tag, changes, link, spec.annotations]))}`;
  const marked = { ...spec, annotations: { ...spec.annotations, [MARK_ANNOTATION]: mark } };
  const text = `${stringifyJson(marked, indentOf(original))}\n`;
  if (bundle.state === 'rewritten' && textOf(current) === text) return;

  const kept = originalPath(folder, mark);
  if (!linkOriginal(bundle, kept) && !holds(kept, authored)) replaceFile(kept, authored, current.stats);
  replaceFile(rewritePath(folder, mark), rewriteText({ changes, link }, text), current.stats, false);
  replaceFile(configPath(folder), text, current.stats, false);
  sweep(folder, mark);
}

/** Puts back what the author wrote: the symbolic link itself, if it still leads to that. */
export function revertBundle({ folder, current, authored, link }: Bundle): void {
  const path = configPath(folder);
  if (link && holds(startingAt(folder, link), authored)) {
    const temporary = temporaryFor(path);
    try {
      machine.symlink(link, temporary);
      machine.rename(temporary, path);
    } catch (error) {
      discard(temporary);
      throw cannot('write', path, error);
    }
  } else {
    replaceFile(path, authored, current.stats);
  }
  sweep(folder);
}
