import { existsSync, lstatSync } from 'node:fs';
import { dirname } from 'node:path';
import { createTwoFilesPatch } from 'diff';
import { isWithin } from '../../../core/oci/paths.js';
import { Refusal } from '../../../core/oci/refusal.js';
import { readablePartOf } from '../../../runtime/launcher.js';
import {
  type FileContent,
  makeFolder,
  readIfPresent,
  readRegular,
  removeIfPresent,
  replaceFile,
  sameBytes,
  textOf,
} from '../../../system/files.js';
import { realPath } from '../../../system/lookup.js';
import { openToOthers } from '../../../system/trust.js';

export interface FileChange {
  path: string;
  before?: FileContent;
  /** Empty to remove the file. */
  text: string;
  /** For a program, of which `text` is only the part that people can read. */
  bytes?: Uint8Array;
  mode: number;
  backup?: string;
}

/** A link is followed only where nobody else could have aimed it, and never out of the prefix. */
function targetOf(path: string, prefix: string): string {
  const target = realPath(path);
  const isLink = lstatSync(path, { throwIfNoEntry: false })?.isSymbolicLink();
  if (isWithin(target, realPath(prefix || '/')) && !(isLink && openToOthers(path))) return isLink ? target : path;
  throw new Refusal(`${path} leads to ${target} by a link that is not safe to write through. Put a regular file there`);
}

/** An earlier backup is never overwritten. */
function backupFor(path: string, { bytes }: FileContent): string {
  for (let count = 1; ; count++) {
    const backup = `${path}.bak${count > 1 ? `.${count}` : ''}`;
    if (!existsSync(backup) || sameBytes(readRegular(backup).bytes, bytes)) return backup;
  }
}

/** The change that gives `path` this text: none if it has it already. */
export function changeTo(given: string, text: string, prefix: string, keepBackup: boolean): FileChange[] {
  const path = targetOf(given, prefix);
  const before = readIfPresent(path);
  const now = before ? textOf(before) : '';
  if (now.replace(/^\ufeff/, '') === text) return [];
  if (before && !Buffer.from(now).equals(before.bytes)) throw new Refusal(`${path} is not UTF-8. Save it as UTF-8`);
  return [{ path, before, text, mode: 0o644, backup: keepBackup && before ? backupFor(path, before) : undefined }];
}

/** The change that puts this launcher at `path`, or without `bytes` removes the one there. */
export function launcherChange(given: string, prefix: string, bytes?: Buffer): FileChange[] {
  const path = targetOf(given, prefix);
  const before = readIfPresent(path);
  if (before ? bytes?.equals(before.bytes) : !bytes) return [];
  return [{ path, before, text: bytes ? readablePartOf(bytes) : '', bytes, mode: 0o755 }];
}

export function diffOf({ path, before, text }: FileChange): string {
  const [from, to] = [before ? path : '/dev/null', text ? path : '/dev/null'];
  return createTwoFilesPatch(from, to, before ? readablePartOf(before.bytes) : '', text, undefined, undefined, {
    context: 3,
  }).replace(/^(?:Index:.*\n)?=+\n/, '');
}

export function carryOut({ path, before, text, bytes, mode, backup }: FileChange): void {
  if (backup && before) replaceFile(backup, before.bytes, before.stats);
  if (!text) {
    removeIfPresent(path);
    return;
  }
  makeFolder(dirname(path), 0o755);
  replaceFile(path, bytes ?? text, before?.stats ?? { mode });
}
