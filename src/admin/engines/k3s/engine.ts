// k3s and RKE2. Our handler goes into the template of their containerd's file, after their own part.
import { dirname } from 'node:path';
import { listAt, merged } from '../../../core/oci/json-fields.js';
import { Refusal } from '../../../core/oci/refusal.js';
import { type FileText, Root } from '../../../system/config-root.js';
import { exists } from '../../../system/lookup.js';
import {
  type Configuration,
  configurationAt,
  DEFAULT_KEY,
  layerOf,
  registeredIn,
  settingsIn,
  tableFor,
} from '../containerd/config.js';
import { loadedByCri } from '../containerd/cri.js';
import { type Distribution, generatedFile } from '../containerd/distributions.js';
import { runByCtr } from '../containerd/engine.js';
import { handlerFor, handlerLines, programIn } from '../containerd/handler.js';
import { releaseOf } from '../containerd/release.js';
import { blocksIn, setBlock, setString } from '../containerd/toml-text.js';
import { type Engine, runtimeClassFor } from '../engine.js';

const SOCKET = '/run/k3s/containerd/containerd.sock';
const BASE = '{{ template "base" . }}\n';

function distribution(name: Distribution, programs: string, ctr: string[], services: string): Engine {
  const bundled = (root: Root, program: string) => root.at(`/var/lib/rancher/${name}/${programs}/${program}`);
  const generated = (root: Root) =>
    configurationAt(root, generatedFile(root, name), releaseOf([bundled(root, 'containerd')]));

  /** The newer name counts where both are there. */
  function templateIn(root: Root): FileText {
    const [main] = generated(root).layers;
    const [newer, older] = [`${dirname(main.path)}/config-v3.toml.tmpl`, `${main.path}.tmpl`];
    const path = [newer, older].find((file) => root.text(file)) ?? (Number(main.document.version) >= 3 ? newer : older);
    return { path, text: root.text(path) };
  }

  /** The base template sets the default itself, so ours can only be set in a file that is merged in later. */
  function defaultFile(root: Root): string | undefined {
    const { layers, release } = generated(root);
    const [{ document }] = layers;
    const pattern = listAt(document, 'imports')?.find((glob) => /^\/.*\/\*\.toml$/.test(glob));
    return pattern && release[0] > 1 ? root.at(pattern.replace('*', '90-entitled-runc')) : undefined;
  }

  /** What the next start will generate, as far as it concerns us. */
  function coming(root: Root): Configuration {
    const { layers, release } = generated(root);
    const [main, ...imported] = layers;
    const template = templateIn(root);
    const ours = layerOf({ ...template, text: blocksIn(template.text).join('') });
    const theirs = layerOf({
      ...main,
      text: blocksIn(main.text).reduce((text, block) => text.replace(block, ''), main.text),
    });
    return { release, layers: [{ ...theirs, document: merged(theirs.document, ours.document) }, ...imported] };
  }

  return {
    name,
    isInstalled: (root) => exists(generatedFile(root, name)),
    reload: `systemctl restart ${services}`,
    usage: runtimeClassFor,

    read: (root) => registeredIn(coming(root)),

    programOf(root, model) {
      const runc = bundled(root, 'runc');
      return programIn(settingsIn(coming(root)), model, exists(runc) ? runc : 'runc');
    },

    add(root, wanted) {
      const configuration = generated(root);
      const [main] = configuration.layers;
      if (!main.text)
        throw new Refusal(`${name} has not written ${main.path} yet. Start ${name} once, and install again`);
      const table = tableFor(main, configuration);
      const block = handlerLines(table, wanted.name, handlerFor(settingsIn(coming(root)), wanted));
      // In a template, two braces would start an action.
      const escaped = block.map((line) => line.replaceAll('{{', '{\\u007b'));
      const template = templateIn(root);
      const texts: FileText[] = [{ ...template, text: setBlock(template.text || BASE, wanted.name, escaped) }];
      if (!wanted.makeDefault) return texts;
      const path = defaultFile(root);
      if (path)
        return [
          ...texts,
          {
            path,
            text: setString(`version = ${Number(main.document.version)}\n`, table, DEFAULT_KEY, wanted.name),
            isOurs: true,
          },
        ];
      throw new Refusal(
        `this ${name} has no way to make a runtime of ours the default. Upgrade it, or leave out --default and use a RuntimeClass`,
      );
    },

    remove(root, runtime) {
      const template = templateIn(root);
      const text = setBlock(template.text, runtime);
      const path = this.read(root).default === runtime && defaultFile(root);
      return [{ ...template, text: text === BASE ? '' : text }, ...(path ? [{ path, text: '', isOurs: true }] : [])];
    },

    running: async () => (exists(generatedFile(new Root(), name)) ? loadedByCri(SOCKET) : undefined),
    run: (runtime, sample) => runByCtr([...ctr, '--address', SOCKET], runtime, sample),
  };
}

export const k3s = distribution('k3s', 'data/current/bin', ['k3s', 'ctr'], 'k3s   # k3s-agent on an agent');
export const rke2 = distribution(
  'rke2',
  'bin',
  ['/var/lib/rancher/rke2/bin/ctr'],
  'rke2-server   # rke2-agent on an agent',
);
