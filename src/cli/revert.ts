import { basename } from 'node:path';
import type { Command } from 'commander';
import { Misuse, Refusal } from '../core/oci/refusal.js';
import { revertBundle } from '../runtime/wrapper/bundle/save.js';
import { configPath } from '../runtime/wrapper/bundle/side-files.js';
import { replaceFile, textOf } from '../system/files.js';
import { tagOf } from '../system/tag.js';
import { bundleAt } from '../workload/input.js';
import { addCommand } from './command.js';
import { type OutputOptions, show, warningLine } from './output.js';

function revert(path: string, options: OutputOptions) {
  const bundle = bundleAt(path);
  const { folder, file, state, conflicts, current } = bundle;
  if (basename(file) !== 'config.json') {
    throw new Misuse(`${path} is not a bundle. Name a bundle folder or its config.json`);
  }
  if (state === 'new') {
    return show(options, { reverted: false }, [`${file} is not rewritten, so there is nothing to revert.`]);
  }
  if (state === 'orphaned') {
    throw new Refusal(
      `the original of ${file} is gone. Bring config.json.original-* and config.json.record-* back beside it`,
    );
  }
  // An edit to a value that we rewrote cannot be carried over, and must not be lost.
  const saved = conflicts.length ? `${configPath(folder)}.edited-${tagOf(textOf(current))}` : undefined;
  if (saved) replaceFile(saved, current.bytes, current.stats);
  revertBundle(bundle);
  show(options, { reverted: true, conflicts, saved }, [
    `Reverted ${file}.`,
    ...(saved
      ? [warningLine(`your edits to ${conflicts.join(', ')} were not carried over. They are in ${saved}`)]
      : []),
  ]);
}

export function addRevert(program: Command): void {
  addCommand(
    program,
    'revert',
    "undo the wrapper's changes to a bundle's config.json, and keep edits made since",
    'entitle revert ./bundle',
  )
    .argument('[bundle]', 'a bundle folder or its config.json', '.')
    .action(revert);
}
