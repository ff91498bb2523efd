import { sameJson } from '../../../core/oci/json-value.js';
import { indentOf, stringifyJson } from '../../../core/oci/json-write.js';
import { CONVERT_LEGACY } from '../../../core/oci/legacy.js';
import { parseSpec } from '../../../core/oci/read.js';
import { Refusal, within } from '../../../core/oci/refusal.js';
import type { Spec } from '../../../core/oci/spec.js';
import { undoRewrite } from '../../../core/oci/undo.js';
import { MARK_ANNOTATION } from '../../../core/policy/requests.js';
import { type FileContent, readIfPresent, textOf } from '../../../system/files.js';
import { exists, ownStatusAt, statusAt } from '../../../system/lookup.js';
import { machine } from '../../../system/machine.js';
import { configPath, isMark, originalPath, readRewrite } from './side-files.js';

export interface Bundle {
  folder: string;
  /** The file as it is now. */
  current: FileContent;
  /** What the author means: the file without our earlier changes, and with their later ones. */
  spec: Spec;
  /** That, as the bytes to keep. */
  authored: Uint8Array;
  link?: string;
  /** `orphaned`: it has a mark, and the files that the mark names are gone. */
  state: 'new' | 'rewritten' | 'orphaned';
  /** Fields that both we and the author changed. */
  conflicts: string[];
}

function missing(folder: string): Refusal {
  if (exists(`${folder}/container.json`)) {
    return new Refusal(
      `${folder} holds libcontainer's container.json, from before OCI 1.0, and no config.json. ${CONVERT_LEGACY}`,
    );
  }
  return new Refusal(`there is no config.json in ${folder}. Name the bundle's folder, or make one with "runc spec"`);
}

function read(folder: string, path: string): Bundle {
  const current = readIfPresent(path);
  if (!current) {
    throw path === configPath(folder) ? missing(folder) : new Refusal(`there is no file ${path}. Check the path`);
  }
  // A power cut just after a rewrite can do this on some filesystems.
  if (!current.bytes.length) {
    throw new Refusal(`${path} is empty. Copy config.json.original-* over it, or run "runc spec"`);
  }
  const text = textOf(current);
  const spec = within(path, () => parseSpec(text));
  const link = ownStatusAt(path)?.kind === 'link' ? machine.readlink(path) : undefined;
  const asItIs = { folder, current, spec, authored: current.bytes, link, conflicts: [] };
  const mark = spec.annotations?.[MARK_ANNOTATION];
  if (mark === undefined) return { ...asItIs, state: 'new' };

  const rewrite = isMark(mark) && readRewrite(folder, mark);
  const kept = rewrite && readIfPresent(originalPath(folder, mark), { follow: false });
  if (!rewrite || !kept) return { ...asItIs, state: 'orphaned' };
  const original = within(originalPath(folder, mark), () => parseSpec(textOf(kept)));
  const undone = undoRewrite(
    original,
    within(rewrite.path, () => parseSpec(rewrite.specText)),
    spec,
  );
  const isUnedited = sameJson(undone.spec, original);
  const authored = isUnedited ? kept.bytes : machine.encode(`${stringifyJson(undone.spec, indentOf(text))}\n`);
  return { folder, current, ...undone, authored, link: isUnedited ? rewrite.link : undefined, state: 'rewritten' };
}

/** Reads a bundle, and writes nothing. */
export function openBundle(folder: string, path = configPath(folder)): Bundle {
  for (;;) {
    const bundle = read(folder, path);
    // Another start may have replaced the file, and swept up its side files, between our two reads.
    if (bundle.state !== 'orphaned' || statusAt(path)?.ino === bundle.current.stats.ino) return bundle;
  }
}
