// An engine's images as it stores them, kept in .cache. Loading them anew on each private host would take minutes.
import { mkdirSync, readdirSync, renameSync, rmSync } from 'node:fs';
import { basename, dirname } from 'node:path';
import { preparePodman } from './engines.mjs';

/** By engine: where it keeps its data, and the folders there that hold images. The first has the layers. */
const STORES = {
  docker: ['/var/lib/docker', 'overlay2', 'image'],
  podman: ['/var/lib/containers/storage', 'overlay', 'overlay-images', 'overlay-layers'],
};

/** Keeps the images that Docker has on `host` in `folder`, in place of any earlier set. Podman gets those of `forPodman`. */
export async function keepStores(host, folder, forPodman) {
  await host.must(['docker', 'rmi', 'base']);
  await preparePodman(host);
  await host.must(['bash', '-o', 'pipefail', '-c', 'docker save "$@" | podman load', '-', ...forPodman]);
  const earlier = readdirSync(dirname(folder)).filter((name) => name.startsWith(basename(folder).replace(/\w+$/, '')));
  for (const name of earlier) rmSync(`${dirname(folder)}/${name}`, { recursive: true });
  for (const [engine, [home, ...parts]] of Object.entries(STORES)) {
    mkdirSync(`${folder}.new/${engine}`, { recursive: true, mode: 0o700 });
    await host.must(['cp', '-a', ...parts.map((part) => `${home}/${part}`), `${folder}.new/${engine}`]);
  }
  renameSync(`${folder}.new`, folder);
}

/** Gives an engine that has not started yet a copy of its records, with a link to each layer's files. */
export async function lendStore(host, folder, engine) {
  const [home, layers] = STORES[engine];
  const script = `cd "$0"; mkdir -p "$1"
    tar --anchored --no-wildcards-match-slash --exclude="$2/*/diff" -c * | tar -C "$1" -xp
    for files in "$2"/*/diff; do ln -s "$0/$files" "$1/$files"; done`;
  await host.must(['sh', '-ec', script, `${folder}/${engine}`, home, layers]);
}
