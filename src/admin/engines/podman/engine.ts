import { basename } from 'node:path';
import { REQUEST_ANNOTATION } from '../../../core/entitlements/request.js';
import { listAt, tableAt, textAt } from '../../../core/oci/json-fields.js';
import { settingsOf } from '../../../runtime/launcher.js';
import type { FileText, Root } from '../../../system/config-root.js';
import { findProgram, isLauncher, isProgram } from '../../../system/programs.js';
import {
  PODMAN_FOLDER,
  podmanRuntimes,
  podmanSettings,
  type Registration,
} from '../../../workload/clients/runtimes.js';
import { askEngine, callEngine } from '../daemons.js';
import { dropIn, type Ours, withoutRuntime, withRuntime } from '../drop-in.js';
import type { Engine, Wanted } from '../engine.js';

const FILE = `${PODMAN_FOLDER}/90-entitled-runc.conf`;

/** What Podman knows of runtimes by their names, where no file says otherwise. */
const SUPPORT: Record<string, string[]> = {
  runtime_supports_json: ['crun', 'runc', 'kata', 'runsc', 'youki', 'krun', 'ocijail'],
  // Podman's manual has this key in the plural, and its code in the singular.
  runtime_supports_nocgroup: ['crun', 'krun', 'youki'],
};

function oursIn(root: Root): Ours {
  const { engine } = root.toml(root.at(FILE));
  return { runtimes: tableAt(engine, 'runtimes'), default: textAt(engine, 'runtime') };
}

/** A list in a later file replaces an earlier one, so ours repeats the others' and adds our names. */
function written(root: Root, ours: Ours, wanted?: Wanted): FileText[] {
  const others = podmanSettings(root, (path) => path !== root.at(FILE));
  const like = (name: string) => {
    const launcher = textAt(ours.runtimes, name, '0') ?? '';
    return basename(name === wanted?.name ? wanted.runtime : (settingsOf(launcher).runtime ?? 'runc'));
  };
  const names = Object.keys(ours.runtimes);
  const lists = Object.entries(SUPPORT).flatMap(([key, usual]) => {
    const known = listAt(others, key) ?? usual;
    const added = names.filter((name) => known.includes(like(name)) || usual.includes(like(name)));
    return added.length ? [[key, [...new Set([...known, ...added])]]] : [];
  });
  const flags = names.flatMap((name) => {
    const own = listAt(others, 'runtimes_flags', like(name));
    return own ? [[name, own]] : [];
  });
  const engine = {
    runtime: ours.default,
    ...Object.fromEntries(lists),
    runtimes: ours.runtimes,
    ...(flags.length && { runtimes_flags: Object.fromEntries(flags) }),
  };
  return dropIn(root.at(FILE), ours, { engine });
}

async function runtimeInUse(name?: string): Promise<Registration | undefined> {
  const chosen = name ? ['--runtime', name] : [];
  const info = await askEngine(['podman', ...chosen, 'info', '--format', '{{json .Host.OCIRuntime}}']);
  return info === undefined ? undefined : JSON.parse(info);
}

export const podman: Engine = {
  name: 'podman',
  isInstalled: () => Boolean(findProgram('podman')),
  usage: (name) => `podman --runtime ${name} run --annotation ${REQUEST_ANNOTATION}=network.none IMAGE`,

  read: podmanRuntimes,

  async programOf(root, model) {
    const asked = root.prefix ? undefined : await runtimeInUse(model);
    if (asked && !isLauncher(asked.path)) return asked.path;
    const listed = model && listAt(podmanSettings(root), 'runtimes', model)?.find(isProgram);
    return listed || model || (findProgram('crun') ?? 'runc');
  },

  add: (root, wanted) => written(root, withRuntime(oursIn(root), wanted, [wanted.path]), wanted),
  remove: (root, name, earlierDefault) => written(root, withoutRuntime(oursIn(root), name, earlierDefault)),

  async ownView(name) {
    const usual = await runtimeInUse();
    const named = usual && (await runtimeInUse(name));
    return usual && { runtimes: named ? [{ name, path: named.path }] : [], default: usual.name };
  },

  run({ name: runtime }, { rootfs, variable, command }) {
    const flags = ['--rm', '--network=none', '--user=65534', '-e', variable, '--rootfs'];
    return callEngine(['podman', '--runtime', runtime, 'run', ...flags, rootfs, ...command]);
  },
};
