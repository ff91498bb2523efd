import { dig, entriesAt, tableAt, textAt } from '../../../core/oci/json-fields.js';
import { sameJson } from '../../../core/oci/json-value.js';
import { caught, Refusal } from '../../../core/oci/refusal.js';
import { parseToml } from '../../../core/policy/toml-file.js';
import { type FileText, Root } from '../../../system/config-root.js';
import { exists } from '../../../system/lookup.js';
import { findProgram } from '../../../system/programs.js';
import type { Registration } from '../../../workload/clients/runtimes.js';
import { askEngine, callEngine, daemonsOf } from '../daemons.js';
import { type Engine, runtimeClassFor, type Sample } from '../engine.js';
import {
  ALL_TABLES,
  type Configuration,
  configurationAt,
  configurationOf,
  DEFAULT_KEY,
  hasCri,
  hasOlderDefault,
  ignoredLayer,
  layerOf,
  registeredIn,
  settingsIn,
  tableFor,
} from './config.js';
import { loadedByCri } from './cri.js';
import { DISTRIBUTIONS, generatedFile } from './distributions.js';
import { handlerFor, handlerLines, programIn, SHIM } from './handler.js';
import { releaseOf } from './release.js';
import { hasBlock, setBlock, setString } from './toml-text.js';

const SOCKET = '/run/containerd/containerd.sock';

/** Docker and k3s start a containerd of their own, from a file that they write. */
const isBundled = (file: string) => /^(?:\/var)?\/run\/|\/rancher\//.test(file);

function mainFile(root: Root): string {
  const named = root.prefix ? [] : daemonsOf('containerd').flatMap((daemon) => daemon.value('--config', '-c') ?? []);
  return root.at(named.find((path) => !isBundled(path)) ?? '/etc/containerd/config.toml');
}

function configurationIn(root: Root): Configuration {
  const running = root.prefix
    ? []
    : daemonsOf('containerd').filter((daemon) => !isBundled(daemon.value('--config', '-c') ?? ''));
  const programs = [
    ...running.map(({ pid }) => `/proc/${pid}/exe`),
    ...(root.prefix ? ['/usr/local/bin', '/usr/bin'].map((folder) => root.at(`${folder}/containerd`)) : []),
    findProgram('containerd'),
  ];
  return configurationAt(root, mainFile(root), releaseOf(programs));
}

/** The last file with CRI settings: what we add there holds, whether containerd merges files or not. */
function targetIn(configuration: Configuration): FileText & { table: string[] } {
  const { layers, release } = configuration;
  const target = layers.findLast((layer) => hasCri(layer, configuration)) ?? layers[0];
  if (Object.keys(target.document).length) return { ...target, table: tableFor(target, configuration) };
  const fresh = layerOf({ ...target, text: `version = 2\n${target.text}` });
  return { ...fresh, table: tableFor(fresh, { release, layers: [fresh] }) };
}

function refuseIgnored(configuration: Configuration): void {
  const ignored = ignoredLayer(configuration);
  if (!ignored) return;
  throw new Refusal(
    `containerd ${configuration.release.join('.')} does not read the runtimes in ${ignored.path}, as it takes its files for version 3. ` +
      'Put "version = 2" at the top of each file, with the plugins under their full names, and install again',
  );
}

/** Tables cannot be added to one that is written inline. */
function verified({ path, text }: FileText, block: readonly string[]): FileText {
  if (!caught(() => parseToml(text, path)).refusal) return { path, text };
  throw new Refusal(`cannot merge into ${path} as it is written. Add this by hand: ${block.join(' ')}`);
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
    const registered = registeredIn(configurationIn(root));
    const bundled = DISTRIBUTIONS.find((name) => exists(generatedFile(root, name)));
    if (!bundled) return registered;
    const obstacle = `${bundled} runs a containerd of its own, which does not read ${mainFile(root)}. Run: entitle install ${bundled}`;
    return { ...registered, obstacle };
  },

  programOf: (root, model) => programIn(settingsIn(configurationIn(root)), model, 'runc'),

  add(root, wanted) {
    const configuration = configurationIn(root);
    refuseIgnored(configuration);
    const settings = settingsIn(configuration);
    const { path, table, ...target } = targetIn(configuration);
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
    return configurationIn(root).layers.map(({ path, text: before, document }) => {
      let text = setBlock(before, name);
      for (const table of ALL_TABLES) {
        const settings = tableAt(document, ...table);
        const isThere = dig(settings, 'runtimes', name);
        if (isThere && !hasBlock(before, name)) {
          throw new Refusal(
            `the comments that mark the runtime ${name} are gone from ${path}. Remove its tables by hand`,
          );
        }
        if (isThere && entriesAt(settings, 'runtimes').length === 2) text = setBlock(text, 'runc');
        if (textAt(settings, DEFAULT_KEY) === name) text = setString(text, table, DEFAULT_KEY, earlierDefault);
      }
      return { path, text };
    });
  },

  async ownView() {
    const path = mainFile(new Root());
    const text = await askEngine(['containerd', '--config', path, 'config', 'dump']);
    return text === undefined ? undefined : registeredIn(configurationOf([layerOf({ path, text })]));
  },

  running: () => loadedByCri(SOCKET),
  run: (runtime, sample) => runByCtr(['ctr', '--address', SOCKET], runtime, sample),
};
