import { existsSync, readdirSync } from 'node:fs';
import type { Settings } from '../../../runtime/launcher.js';
import { openToOthers } from '../../../system/trust.js';

/** Warnings about each file that root would run and another user could change. */
export function exposureOf(launcher: string, { home, node, runtime }: Settings): string[] {
  const folders = ['dist', 'libexec'].map((name) => `${home}/${name}`).filter((folder) => existsSync(folder));
  const code = folders.flatMap((folder) => readdirSync(folder).map((name) => `${folder}/${name}`));
  const flaws = [launcher, node, runtime, ...code, home && `${home}/node_modules`].map(
    (path) => path && openToOthers(path, 0),
  );
  return [...new Set(flaws.filter(Boolean))]
    .slice(0, 3)
    .map(
      (flaw) =>
        `root would run files that another user can write: ${flaw}. Install under root's own folders, such as /usr/local`,
    );
}
