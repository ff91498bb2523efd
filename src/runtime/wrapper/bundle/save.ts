import type { Applied } from '../../../core/edits/steps.js';
import { indentOf, stringifyJson } from '../../../core/oci/json-write.js';
import { MARK_ANNOTATION } from '../../../core/policy/requests.js';
import {
  cannot,
  discard,
  putInPlace,
  readIfPresent,
  replaceFile,
  sameBytes,
  stageFile,
  temporaryFor,
  textIfPresent,
  textOf,
} from '../../../system/files.js';
import { ownStatusAt, startingAt } from '../../../system/lookup.js';
import { machine } from '../../../system/machine.js';
import { tagOf } from '../../../system/tag.js';
import type { Bundle } from './open.js';
import { configPath, originalPath, rewritePath, rewriteText, sweep } from './side-files.js';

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

export interface Staged {
  commit(): void;
  abandon(): void;
}

/**
 * Readies the enforced spec to take config.json's place. The files that its mark names are there before it is.
 * Until `commit`, the bundle means what it did.
 */
export function stageBundle(bundle: Bundle, { spec, changes, warnings }: Applied): Staged | undefined {
  const { folder, current, authored, link } = bundle;
  const original = machine.decode(authored);
  // The same original, changes, mounts and hooks give the same spec, so they name the account of the rewrite.
  const tag = tagOf(original);
  const mark = `${tag}.${tagOf(JSON.stringify([tag, changes, link, spec.annotations, spec.mounts, spec.hooks]))}`;
  const marked = { ...spec, annotations: { ...spec.annotations, [MARK_ANNOTATION]: mark } };
  const text = `${stringifyJson(marked, indentOf(original))}\n`;
  if (bundle.state === 'rewritten' && textOf(current) === text) return undefined;

  const [config, kept, account] = [configPath(folder), originalPath(folder, mark), rewritePath(folder, mark)];
  const added = [kept, account].filter((path) => !ownStatusAt(path));
  const withdraw = () => {
    // A start at the same moment may have come to rely on the same files.
    if (!textIfPresent(config)?.includes(mark)) added.forEach(discard);
  };
  try {
    if (!linkOriginal(bundle, kept) && !holds(kept, authored)) replaceFile(kept, authored, current.stats);
    replaceFile(account, rewriteText({ changes, warnings, link }, text), current.stats, false);
    const staged = stageFile(config, text, current.stats, false);
    return {
      commit() {
        putInPlace(staged, config);
        sweep(folder, mark);
      },
      abandon() {
        discard(staged);
        withdraw();
      },
    };
  } catch (error) {
    withdraw();
    throw error;
  }
}

/** Puts back what the author wrote: the symbolic link itself, if it still leads to that. */
export function revertBundle({ folder, current, authored, link }: Bundle): void {
  const path = configPath(folder);
  if (link && holds(startingAt(folder, link), authored)) {
    const temporary = temporaryFor(path);
    try {
      machine.symlink(link, temporary);
    } catch (error) {
      throw cannot('write', path, error);
    }
    putInPlace(temporary, path);
  } else {
    replaceFile(path, authored, current.stats);
  }
  sweep(folder);
}
