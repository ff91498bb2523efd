import { existsSync, readdirSync } from 'node:fs';
import { dirname } from 'node:path';
import { REQUEST_ANNOTATION } from '../../entitlements/request.js';
import { parseToml, TomlFile } from '../../policy/toml-file.js';
import { readIfPresent } from '../../system/files.js';
import { dropIn } from '../drop-in.js';
import type { ConfigFile } from '../engine.js';
import { dig, entriesAt, textAt } from '../engine.js';

const PODMAN_JSON_RUNTIMES = ['crun', 'runc', 'kata', 'runsc', 'youki', 'krun'];

/** A list in a later file replaces an earlier one, so ours repeats what the others had. */
function jsonRuntimes({ path, prefix }: ConfigFile): unknown[] {
  const folder = dirname(path);
  const others = (existsSync(folder) ? readdirSync(folder).sort() : []).map((name) => `${folder}/${name}`);
  const files = ['/usr/share', '/etc'].map((base) => `${prefix}${base}/containers/containers.conf`);
  const lists = [...files, ...others.filter((other) => other.endsWith('.conf') && other < path)].map((file) => {
    const bytes = readIfPresent(file)?.bytes;
    return bytes && dig(new TomlFile(bytes, file).content, 'engine', 'runtime_supports_json');
  });
  return lists.findLast(Array.isArray) ?? PODMAN_JSON_RUNTIMES;
}

export const podman = dropIn(
  {
    name: 'podman',
    program: 'podman',
    file: '/etc/containers/containers.conf.d/90-entitled-runc.conf',
    usage: (name) => `podman --runtime ${name} run --annotation ${REQUEST_ANNOTATION}=network.none IMAGE`,
    read({ path, text }) {
      const { engine } = parseToml(text, path);
      const runtimes = entriesAt(engine, 'runtimes').map(([name, paths]) => ({ name, path: textAt(paths, '0') ?? '' }));
      return { runtimes, default: textAt(engine, 'runtime') };
    },
  },
  ({ runtimes, default: runtime }, file) => ({
    engine: {
      runtime,
      runtime_supports_json: [...new Set([...jsonRuntimes(file), ...runtimes.map(({ name }) => name)])],
      runtimes: Object.fromEntries(runtimes.map(({ name, path }) => [name, [path]])),
    },
  }),
);
