// Trials that get their request as the engine's own settings, and so need no wrapper.
import { writeFileSync } from 'node:fs';
import { type PlainSettings, type PlainSubject, plainSettings } from '../workload/plain/settings.js';

export interface PlainOptions {
  /** Whether the seccomp rules go into a profile. */
  withProfile: boolean;
}

export interface PlainTrials {
  settings(request: readonly string[]): PlainSettings;
  hidesFiles: boolean;
}

export const plainTrials = (subject: PlainSubject, { withProfile }: PlainOptions): PlainTrials => ({
  settings: (request) => plainSettings(subject, request.join(','), withProfile),
  hidesFiles: subject.engine === 'kubernetes',
});

/** Puts the settings' profile in `folder`, and returns its path. */
export function stageProfile({ profile }: PlainSettings, folder: string): string {
  const file = `${folder}/plain-seccomp.json`;
  if (profile) writeFileSync(file, profile);
  return file;
}
