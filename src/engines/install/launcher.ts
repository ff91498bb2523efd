// A copy of the launcher with absolute paths filled in, since engines call it with an empty environment.

import { readFileSync } from 'node:fs';
import { Refusal } from '../../oci/refusal.js';
import { textIfPresent } from '../../system/files.js';
import type { Engine, Registration } from '../engine.js';
import { ownLauncher } from '../programs.js';

export interface Settings {
  home?: string;
  node?: string;
  runtime?: string;
  policy?: string;
  /** The engine's default runtime before this one, for `uninstall` to put back. */
  earlier_default?: string;
}

const NAMES = ['home', 'node', 'runtime', 'policy', 'earlier_default'] as const;

export const LAUNCHER_FOLDER = '/usr/local/libexec/entitled-runc';

/** Whether `install` wrote this runtime, wherever it put the launcher and even if that is gone. */
export const isInstalledBy = ({ name: engine }: Engine, { name, path }: Registration) =>
  path.endsWith(`/${engine}/${name}`);

export function launcherText(settings: Settings): string {
  const lines = NAMES.map((name) => {
    const value = settings[name] ?? '';
    if (value.includes('\n')) throw new Refusal(`the ${name} has a line break in its name. Rename it`);
    return `er_${name}='${value.replaceAll("'", `'\\''`)}'\n`;
  });
  return readFileSync(ownLauncher(), 'utf8').replace(/(?:^er_\w+=''\n)+/m, () => lines.join(''));
}

export function settingsOf(path: string): Settings {
  const text = textIfPresent(path) ?? '';
  const valueIn = (name: string) =>
    new RegExp(`^er_${name}='([^\\n]*)'$`, 'm').exec(text)?.[1]?.replaceAll(`'\\''`, "'");
  return Object.fromEntries(NAMES.map((name) => [name, valueIn(name) || undefined]));
}

/** Whether a copy lacks what this release's launcher does. */
export const isOutdated = (path: string) => textIfPresent(path) !== launcherText(settingsOf(path));
