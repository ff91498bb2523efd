import { existsSync, readdirSync, readFileSync, statSync } from 'node:fs';
import { isGenerated, ownName, STACK } from './generate.js';
import { labelIn, loadedProfiles, STORE } from './kernel.js';

export interface ProfileUse {
  name: string;
  mode: string;
  processes: number;
  /** Since a container last asked for it. */
  idleSeconds: number;
}

/** The loaded profiles that are ours, and how many processes each confines. */
export function profilesInUse(): ProfileUse[] {
  const counts = new Map<string, number>();
  for (const pid of readdirSync('/proc').filter((name) => /^\d+$/.test(name))) {
    // A created container that has not started yet holds its label in `exec`.
    const labels = ['current', 'exec'].map((file) => labelIn(`/proc/${pid}/attr/${file}`) ?? '');
    for (const name of new Set(labels.flatMap((label) => label.split(STACK)))) {
      counts.set(name, (counts.get(name) ?? 0) + 1);
    }
  }
  return [...loadedProfiles()]
    .filter(([name]) => isGenerated(name) || storedText(name) !== undefined)
    .map(([name, mode]) => {
      const used = statSync(`${STORE}/${ownName(name)}`, { throwIfNoEntry: false })?.mtimeMs ?? 0;
      return { name, mode, processes: counts.get(name) ?? 0, idleSeconds: Math.floor((Date.now() - used) / 1000) };
    });
}

export function storedText(name: string): string | undefined {
  const path = `${STORE}/${name}`;
  return /^\w[\w.-]*$/.test(name) && existsSync(path) ? readFileSync(path, 'utf8') : undefined;
}
