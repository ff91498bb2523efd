// Podman and CRI-O read a folder of files, so all of our runtimes go in one file that is ours alone.
import { stringify } from 'smol-toml';
import type { JsonObject } from '../../core/oci/json-value.js';
import type { FileText } from '../../system/config-root.js';
import type { Wanted } from './engine.js';

const HEAD = '# "entitle install" and "entitle uninstall" write this file anew. Put your own settings in another.\n\n';

/** What our file says: each runtime's entry in the engine's own form, and the default if it sets one. */
export interface Ours {
  runtimes: JsonObject;
  default?: string;
}

export function withRuntime(now: Ours, { name, makeDefault }: Wanted, entry: unknown): Ours {
  const runtimes = Object.entries({ ...now.runtimes, [name]: entry }).sort(([a], [b]) => (a < b ? -1 : 1));
  return { runtimes: Object.fromEntries(runtimes), default: makeDefault ? name : now.default };
}

/** An earlier default that is not ours comes back from its own file. */
export function withoutRuntime(now: Ours, name: string, earlierDefault = ''): Ours {
  const { [name]: _, ...runtimes } = now.runtimes;
  const fallback = Object.hasOwn(runtimes, earlierDefault) ? earlierDefault : undefined;
  return { runtimes, default: now.default === name ? fallback : now.default };
}

export function dropIn(path: string, { runtimes }: Ours, document: object): FileText[] {
  return [{ path, text: Object.keys(runtimes).length ? `${HEAD}${stringify(document).trim()}\n` : '', isOurs: true }];
}
