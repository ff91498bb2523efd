// The runtimes that an engine has. Docker's client tells them, and Podman's are read from its files.
import { entriesAt, merged, tableAt, textAt } from '../../core/oci/json-fields.js';
import type { JsonObject } from '../../core/oci/json-value.js';
import type { Root } from '../../system/config-root.js';

export interface Registration {
  name: string;
  path: string;
  /** What in the entry would make requests go astray, and the remedy. */
  flaw?: string;
}

/** An engine's runtimes, from all of its configuration together. */
export interface Registered {
  runtimes: Registration[];
  /** Missing where the engine uses its built-in default. */
  default?: string;
  /** Why the engine would use none of them, and the remedy. */
  obstacle?: string;
}

export const PODMAN_FOLDER = '/etc/containers/containers.conf.d';

export function podmanSettings(root: Root, isWanted = (_path: string) => true): JsonObject {
  const files = [
    ...['/usr/share', '/etc'].map((base) => root.at(`${base}/containers/containers.conf`)),
    ...root.files(root.at(PODMAN_FOLDER), '*.conf'),
  ];
  return files
    .filter(isWanted)
    .map((file) => tableAt(root.toml(file), 'engine'))
    .reduce(merged, {});
}

export function podmanRuntimes(root: Root): Registered {
  const settings = podmanSettings(root);
  const runtimes = entriesAt(settings, 'runtimes').map(([name, paths]) => ({ name, path: textAt(paths, '0') ?? '' }));
  return { runtimes, default: textAt(settings, 'runtime') };
}
