// Trials that get their request as the engine's own settings, and so need no wrapper.

import { writeFileSync } from 'node:fs';
import { isWithin } from '../core/oci/paths.js';
import type { FirstPass, Folder } from '../evidence/trial.js';
import { type PlainSettings, type PlainSubject, plainSettings } from '../workload/plain/settings.js';

export interface PlainOptions {
  /** Whether the seccomp rules go into a profile. */
  withProfile: boolean;
}

export interface PlainTrials {
  settings(request: readonly string[]): PlainSettings;
  hidesFiles: boolean;
  /** Hears what the first trial showed of the image. */
  learn(first: FirstPass): void;
}

export function plainTrials(subject: PlainSubject, { withProfile }: PlainOptions): PlainTrials {
  let runFolders: Folder[] | undefined;
  return {
    settings: (request) => ({ ...plainSettings(subject, request.join(','), withProfile), runFolders }),
    hidesFiles: subject.engine === 'kubernetes',
    learn({ image, written }) {
      const made = new Set(written.filter(({ isNew }) => isNew).map(({ path }) => path));
      runFolders = image?.folders.filter(({ path }) => isWithin(path, '/run') && !made.has(path));
    },
  };
}

/** Puts the settings' profile in `folder`, and returns its path. */
export function stageProfile({ profile }: PlainSettings, folder: string): string {
  const file = `${folder}/plain-seccomp.json`;
  if (profile) writeFileSync(file, profile);
  return file;
}
