// Finding a container in the folders where runtimes keep their state.
import { existsSync } from 'node:fs';
import { namesIn } from '../system/lookup.js';
import { findProgram, realRuntime } from '../system/programs.js';

const foldersIn = (folder: string) => namesIn(folder).map((name) => `${folder}/${name}`);

/** Where runc and each engine keep the state of their containers by default. */
export function stateRoots(): string[] {
  const own = process.env.XDG_RUNTIME_DIR;
  const homes = new Set(['/run', ...(own ? [own] : []), ...foldersIn('/run/user')]);
  const docker = [...homes]
    .flatMap((home) => foldersIn(`${home}/docker`))
    .filter((folder) => folder.includes('/runtime-'));
  const roots = [...homes].flatMap((home) => [`${home}/runc`, `${home}/crun`]);
  return [...roots, ...[...docker, '/run/containerd/runc'].flatMap(foldersIn)].filter((root) => existsSync(root));
}

/** The containers whose id is `id`, or else starts with it. */
export function containersLike(id: string, roots: readonly string[]): { root: string; id: string }[] {
  const all = roots.flatMap((root) => foldersIn(root).map((path) => ({ root, id: path.slice(root.length + 1) })));
  const exact = all.filter((container) => container.id === id);
  return exact.length ? exact : all.filter((container) => container.id.startsWith(id));
}

/** The runtime that can read a container's state: runc keeps it in state.json, and crun in status. */
export function runtimeBehind({ root, id }: { root: string; id: string }): string {
  const name = existsSync(`${root}/${id}/status`) ? 'crun' : 'runc';
  const named = process.env.ENTITLED_RUNC_RUNTIME;
  return (!named && [name, `/usr/libexec/crio/${name}`].map(findProgram).find(Boolean)) || realRuntime();
}
