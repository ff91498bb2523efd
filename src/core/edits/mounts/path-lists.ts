import { cleanPath, folderOf, lastPartOf } from '../../oci/paths.js';
import { linuxOf } from '../../oci/spec.js';
import { type EditOf, editsOfKind } from '../edit.js';
import type { Step } from '../host.js';

type List = 'maskedPaths' | 'readonlyPaths';

function extend(list: List, paths: readonly string[], step: Step, describe: (paths: string) => string): void {
  const linux = linuxOf(step.spec);
  const missing = [...new Set(paths)].filter((path) => !linux[list]?.includes(path));
  if (!missing.length) return;
  linux[list] = [...(linux[list] ?? []), ...missing];
  step.changed(`linux.${list}`, describe(missing.join(', ')));
}

function lift(list: List, lifted: (path: string) => boolean, step: Step, describe: (paths: string) => string): void {
  const linux = linuxOf(step.spec);
  const kind = list === 'maskedPaths' ? 'mask-paths' : 'read-only-paths';
  const held = editsOfKind(step.edits, kind).flatMap((edit) => edit.paths);
  const gone = new Set(linux[list]?.filter((path) => lifted(cleanPath(path)) && !held.includes(path)));
  if (!gone.size) return;
  linux[list] = linux[list]?.filter((path) => !gone.has(path));
  step.changed(`linux.${list}`, describe([...gone].join(', ')));
}

export function maskPaths({ paths }: EditOf<'mask-paths'>, step: Step): void {
  extend('maskedPaths', paths, step, (list) => `hides ${list}`);
}

export function readOnlyPaths({ paths }: EditOf<'read-only-paths'>, step: Step): void {
  extend('readonlyPaths', paths, step, (list) => `makes ${list} read-only`);
}

export function unmaskPaths({ paths }: EditOf<'unmask-paths'>, step: Step): void {
  const lifted = (path: string) => paths?.includes(path) ?? true;
  lift('maskedPaths', lifted, step, (list) => `uncovers ${list}`);
}

export function writablePaths({ paths }: EditOf<'writable-paths'>, step: Step): void {
  const lifted = (path: string) => paths?.includes(path) ?? true;
  lift('readonlyPaths', lifted, step, (list) => `makes ${list} writable`);
}

export function maskMatches({ pattern }: EditOf<'mask-matches'>, step: Step): void {
  const [start = '', end = ''] = pattern.split('*');
  const folder = folderOf(start);
  const names = step.host.files?.names(folder).filter((name) => name.startsWith(lastPartOf(start))) ?? [];
  const paths = names.sort().map((name) => `${folder}/${name}${end}`);
  extend(
    'maskedPaths',
    paths.filter((path) => step.host.files?.status(path)),
    step,
    () => `hides ${pattern}`,
  );
}
