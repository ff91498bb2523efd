// What a rewritten bundle keeps beside config.json. Files are named by their content, so that starts at the same
// moment write the same files, and a crash never leaves a mark pointing at the wrong original.
import type { Change } from '../../../core/edits/steps.js';
import { parseJson } from '../../../core/oci/json-read.js';
import { isObject } from '../../../core/oci/json-value.js';
import { Refusal, within } from '../../../core/oci/refusal.js';
import { discard, textIfPresent } from '../../../system/files.js';
import { exists, namesIn } from '../../../system/lookup.js';

const VERSION = 1;

/** `ORIGINAL.REWRITE`: the tags of the two files. */
export const isMark = (text: string | undefined): text is string => /^[0-9a-f]{16}\.[0-9a-f]{16}$/.test(text ?? '');

export const configPath = (folder: string) => `${folder}/config.json`;
export const originalPath = (folder: string, mark: string) => `${folder}/config.json.original-${mark.slice(0, 16)}`;
export const rewritePath = (folder: string, mark: string) => `${folder}/config.json.record-${mark.slice(17)}`;

export interface Rewrite {
  changes: Change[];
  /** Missing in a file from the first release. */
  warnings?: string[];
  /** Where config.json pointed, if it was a symbolic link. */
  link?: string;
  path: string;
  /** The spec as we wrote it. */
  specText: string;
}

type Head = Omit<Rewrite, 'path' | 'specText'>;

/** One line about the rewrite, then the spec exactly as written. */
export function rewriteText({ changes, warnings, link }: Head, specText: string): string {
  return `${JSON.stringify({ version: VERSION, changes, warnings, link })}\n${specText}`;
}

export function readRewrite(folder: string, mark: string): Rewrite | undefined {
  const path = rewritePath(folder, mark);
  const text = textIfPresent(path, { follow: false });
  // A power cut can leave it empty.
  if (!text) return undefined;
  return within(path, () => {
    const end = text.indexOf('\n') + 1;
    const head = parseJson(text.slice(0, end || undefined));
    if (!isObject(head) || head.version !== VERSION) {
      throw new Refusal(
        'a newer entitled-runc wrote this, or it is damaged. Upgrade, or restore config.json.original-*',
      );
    }
    return { ...(head as Head), path, specText: text.slice(end) };
  });
}

/** Removes the files of every other rewrite, and what a killed writer left. */
export function sweep(folder: string, mark?: string): void {
  const kept = mark ? [originalPath(folder, mark), rewritePath(folder, mark)] : [];
  for (const name of namesIn(folder)) {
    const writer = /^config\.json.*\.tmp-(\d+)-\w+$/.exec(name)?.[1];
    const isSideFile = /^config\.json\.(?:original|record)-[0-9a-f]{16}$/.test(name);
    const path = `${folder}/${name}`;
    if (writer ? !exists(`/proc/${writer}`) : isSideFile && !kept.includes(path)) discard(path);
  }
}
