// Messages in the form that engines read back from runc.
import { printable } from '../../core/oci/refusal.js';
import { appendLine, writeAll } from '../../system/files.js';
import type { LogTarget } from '../../system/runtime.js';

/** Engines take these phrases for a missing or forbidden program, wherever in a message they stand. */
const LOADED_PHRASES = /permission denied|operation not permitted|no such file or directory|does not exist/gi;

function toStderr(text: string): void {
  try {
    writeAll(2, `${text}\n`);
  } catch {
    // The exit code still tells.
  }
}

function toLog({ path, format }: LogTarget, level: string, msg: string): boolean {
  if (!path) return false;
  const time = new Date().toISOString().replace(/\.\d+/, '');
  const line =
    format === 'json'
      ? JSON.stringify({ level, msg, time })
      : `time="${time}" level=${level} msg=${JSON.stringify(msg)}`;
  try {
    appendLine(path, `${line}\n`, 0o644);
    return true;
  } catch {
    return false;
  }
}

const worded = (text: string) =>
  `entitled-runc: ${printable(text).replace(LOADED_PHRASES, (phrase) => phrase.replaceAll(' ', '-'))}`;

export function reportRefusal(target: LogTarget, text: string): void {
  toLog(target, 'error', worded(text));
  toStderr(worded(text));
}

/** stderr becomes the container's, so it is used only where there is no log. */
export function reportNote(target: LogTarget, level: 'warning' | 'debug', text: string): void {
  if (!toLog(target, level, worded(text))) toStderr(worded(`${level}: ${text}`));
}
