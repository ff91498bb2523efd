import { parseToml } from '../../policy/toml-file.js';
import { dropIn } from '../drop-in.js';
import { dig, entriesAt, textAt } from '../engine.js';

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
