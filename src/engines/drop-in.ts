// Podman and CRI-O read a folder of files, so all of our runtimes go in one file that is ours alone.
import { stringify } from 'smol-toml';
import type { ConfigFile, Engine, Registered } from './engine.js';

const HEAD = '# "entitle install" and "entitle uninstall" write this file anew. Put your own settings in another.\n\n';

type Basics = Omit<Engine, 'add' | 'remove' | 'isDropIn'>;

export function dropIn(basics: Basics, document: (registered: Registered, file: ConfigFile) => object): Engine {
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
