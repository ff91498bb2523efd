// Podman and CRI-O read a folder of files, so all of our runtimes go in one file that is ours alone.
import { existsSync, readdirSync } from 'node:fs';
import { dirname } from 'node:path';
import { stringify } from 'smol-toml';
import { REQUEST_ANNOTATION } from '../entitlements/request.js';
import { parseToml, TomlFile } from '../policy/toml-file.js';
import { readIfPresent } from '../system/files.js';
import { type ConfigFile, dig, type Engine, entriesAt, type Registered, textAt } from './engine.js';

const HEAD = '# "entitle install" and "entitle uninstall" write this file anew. Put your own settings in another.\n\n';
const PODMAN_JSON_RUNTIMES = ['crun', 'runc', 'kata', 'runsc', 'youki', 'krun'];

type Basics = Omit<Engine, 'add' | 'remove' | 'isDropIn'>;

function dropIn(basics: Basics, document: (registered: Registered, file: ConfigFile) => object): Engine {
  const write = (file: ConfigFile, registered: Registered) =>
    registered.runtimes.length ? `${HEAD}${stringify(document(registered, file)).trim()}\n` : '';
  return {
    ...basics,
    isDropIn: true,
    add(file, { name, path, makeDefault }) {
      const now = basics.read(file);
      const runtimes = [...now.runtimes.filter((runtime) => runtime.name !== name), { name, path }];
      runtimes.sort((a, b) => (a.name < b.name ? -1 : 1));
      return write(file, { runtimes, default: makeDefault ? name : now.default });
    },
    remove(file, name, earlierDefault) {
      const now = basics.read(file);
      const runtimes = now.runtimes.filter((runtime) => runtime.name !== name);
      return write(file, { runtimes, default: now.default === name ? earlierDefault : now.default });
    },
  };
}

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

export const crio = dropIn(
  {
    name: 'crio',
    program: 'crio',
    file: '/etc/crio/crio.conf.d/90-entitled-runc.conf',
    reload: 'systemctl restart crio',
    usage: (name) => `a RuntimeClass with "handler: ${name}", as in examples/kubernetes`,
    read({ path, text }) {
      const settings = dig(parseToml(text, path), 'crio', 'runtime');
      const runtimes = entriesAt(settings, 'runtimes').map(([name, entry]) => ({
        name,
        path: textAt(entry, 'runtime_path') ?? '',
      }));
      return { runtimes, default: textAt(settings, 'default_runtime') };
    },
  },
  (registered) => {
    const entry = (path: string) => ({ runtime_path: path, runtime_type: 'oci', runtime_root: '/run/runc' });
    const runtimes = Object.fromEntries(registered.runtimes.map(({ name, path }) => [name, entry(path)]));
    return { crio: { runtime: { default_runtime: registered.default, runtimes } } };
  },
);
