import { sameJson } from '../../oci/json-value.js';
import { isRefusal, Refusal } from '../../oci/refusal.js';
import { parseToml } from '../../policy/toml-file.js';
import { exists } from '../../system/lookup.js';
import { askEngine, callEngine, daemonsOf } from '../daemons.js';
import type { Engine, Registration, Sample } from '../engine.js';
import { runtimeClassFor } from '../kubernetes.js';
import { findProgram } from '../programs.js';
import { type FileText, Root } from '../root.js';
import { dig, entriesAt, tableAt, textAt } from '../values.js';
import { DEFAULT_KEY, hasOlderDefault, type Layer, layerOf, layersOf, registeredIn, settingsIn } from './config.js';
import { loadedByCri } from './cri.js';
import { DISTRIBUTIONS, generatedFile } from './distributions.js';
import { handlerFor, handlerLines, programIn, SHIM } from './handler.js';
import { hasBlock, setBlock, setString } from './toml-text.js';

const SOCKET = '/run/containerd/containerd.sock';

/** Docker and k3s start a containerd of their own, from a file that they write. */
function mainFile(root: Root): string {
  const named = root.prefix ? [] : daemonsOf('containerd').flatMap((daemon) => daemon.value('--config', '-c') ?? []);
  return root.at(named.find((path) => !/^(?:\/var)?\/run\/|\/rancher\//.test(path)) ?? '/etc/containerd/config.toml');
}

const layersIn = (root: Root) => layersOf(root, mainFile(root));

/** The last file with CRI settings: what we add there holds, whether containerd merges files or not. */
function targetIn(layers: [Layer, ...Layer[]]): Layer {
  const target = layers.findLast(({ hasCri }) => hasCri) ?? layers[0];
  return Object.keys(target.document).length ? target : layerOf({ ...target, text: `version = 2\n${target.text}` });
}

/** Tables cannot be added to one that is written inline. */
function verified({ path, text }: FileText, block: readonly string[]): FileText {
  try {
    parseToml(text, path);
    return { path, text };
  } catch (error) {
    if (!isRefusal(error)) throw error;
    throw new Refusal(`cannot merge into ${path} as it is written. Add this by hand: ${block.join(' ')}`);
  }
}

/** `ctr` is the client's command, with the daemon's address. */
export function runByCtr(ctr: readonly string[], { path }: Registration, { name, rootfs, variable, command }: Sample) {
  const flags = ['--rm', '--user', '65534', '--runc-binary', path, '--env', variable, '--rootfs'];
  return callEngine([...ctr, 'run', ...flags, rootfs, name, ...command]);
}

export const containerd: Engine = {
  name: 'containerd',
  isInstalled: () => Boolean(findProgram('containerd')),
  reload: 'systemctl restart containerd',
  usage: runtimeClassFor,

  read(root) {
    const registered = registeredIn(layersIn(root));
    const bundled = DISTRIBUTIONS.find((name) => exists(generatedFile(root, name)));
    if (!bundled) return registered;
    const obstacle = `${bundled} runs a containerd of its own, which does not read ${mainFile(root)}. Run: entitle install ${bundled}`;
    return { ...registered, obstacle };
  },

  programOf: (root, model) => programIn(settingsIn(layersIn(root)), model, 'runc'),

  add(root, wanted) {
    const layers = layersIn(root);
    const settings = settingsIn(layers);
    const { path, table, ...target } = targetIn(layers);
    const { name, makeDefault } = wanted;
    if (makeDefault && hasOlderDefault(settings)) {
      throw new Refusal(
        `the table default_runtime in ${path} overrides any default that we could set. Move its settings to runtimes.runc, and install again`,
      );
    }
    const handler = handlerFor(settings, wanted);
    const block = handlerLines(table, name, handler);
    const own = dig(settings, 'runtimes', name);
    let { text } = target;
    // Naming any runtime replaces containerd's built-in list, and with it the default one.
    if (!entriesAt(settings, 'runtimes').length)
      text = setBlock(text, 'runc', handlerLines(table, 'runc', { runtime_type: SHIM }));
    if (!own || (hasBlock(text, name) && !sameJson(own, handler))) text = setBlock(text, name, block);
    if (makeDefault) text = setString(text, table, DEFAULT_KEY, name);
    return [verified({ path, text }, block)];
  },

  remove(root, name, earlierDefault) {
    return layersIn(root).map(({ path, text: before, document, table }) => {
      const settings = tableAt(document, ...table);
      if (dig(settings, 'runtimes', name) && !hasBlock(before, name)) {
        throw new Refusal(
          `the comments that mark the runtime ${name} are gone from ${path}. Remove its tables by hand`,
        );
      }
      let text = setBlock(before, name);
      if (text !== before && entriesAt(settings, 'runtimes').length === 2) text = setBlock(text, 'runc');
      if (textAt(settings, DEFAULT_KEY) === name) text = setString(text, table, DEFAULT_KEY, earlierDefault);
      return { path, text };
    });
  },

  async ownView() {
    const path = mainFile(new Root());
    const text = await askEngine(['containerd', '--config', path, 'config', 'dump']);
    return text === undefined ? undefined : registeredIn([layerOf({ path, text })]);
  },

  running: () => loadedByCri(SOCKET),
  run: (runtime, sample) => runByCtr(['ctr', '--address', SOCKET], runtime, sample),
};
