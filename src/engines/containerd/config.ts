// containerd's configuration as containerd reads it: one file, and those that it imports.

import { basename, dirname } from 'node:path';
import { ANNOTATION_PREFIX, REQUEST_ANNOTATION } from '../../entitlements/request.js';
import type { JsonObject } from '../../oci/json-value.js';
import { cleanPath } from '../../oci/paths.js';
import { parseToml } from '../../policy/toml-file.js';
import type { Registered } from '../engine.js';
import type { FileText, Root } from '../root.js';
import { dig, entriesAt, listAt, matchesGlob, merged, tableAt, textAt } from '../values.js';

export const DEFAULT_KEY = 'default_runtime_name';

/** The CRI plugin's name in versions 1, 2 and 3 of the format. */
const PLUGINS = ['cri', 'io.containerd.grpc.v1.cri', 'io.containerd.cri.v1.runtime'];

export interface Layer extends FileText {
  document: JsonObject;
  /** The table that holds the runtimes, as this file has to name it. */
  table: string[];
  hasCri: boolean;
}

export function layerOf({ path, text }: FileText, inherited = 1): Layer {
  const document = parseToml(text, path);
  const plugin = PLUGINS[Math.min(Number(document.version ?? inherited), 3) - 1] ?? 'cri';
  const hasCri = dig(document, 'plugins', plugin) !== undefined;
  return { path, text, document, table: ['plugins', plugin, 'containerd'], hasCri };
}

/** The file at `path` and all that it imports, in the order in which they are loaded. */
export function layersOf(root: Root, path: string): [Layer, ...Layer[]] {
  const main = layerOf({ path, text: root.text(path) });
  const layers: [Layer, ...Layer[]] = [main];
  for (const { path: parent, document } of layers) {
    for (const name of listAt(document, 'imports') ?? []) {
      const pattern = name.startsWith('/') ? root.at(name) : cleanPath(`${dirname(parent)}/${name}`);
      const fresh = root
        .files(dirname(pattern), basename(pattern))
        .filter((file) => !layers.some((one) => one.path === file));
      layers.push(
        ...fresh.map((file) => layerOf({ path: file, text: root.text(file) }, Number(main.document.version ?? 1))),
      );
    }
  }
  return layers;
}

/** In containerd 1, the last file with any CRI setting replaces the whole section. Version 3 of the format merges. */
export function settingsIn(layers: readonly Layer[]): JsonObject {
  const sections = layers.filter(({ hasCri }) => hasCri).map(({ document, table }) => tableAt(document, ...table));
  return Number(layers[0]?.document.version) >= 3 ? sections.reduce(merged, {}) : (sections.at(-1) ?? {});
}

/** The older way to name the default, which overrides default_runtime_name. */
export const hasOlderDefault = (settings: JsonObject) => Boolean(textAt(settings, 'default_runtime', 'runtime_type'));

export function passesRequests(globs: readonly string[] = []): boolean {
  return [REQUEST_ANNOTATION, `${REQUEST_ANNOTATION}.app`].every((key) => globs.some((glob) => matchesGlob(glob, key)));
}

export function registeredIn(layers: readonly Layer[]): Registered {
  const settings = settingsIn(layers);
  const runtimes = entriesAt(settings, 'runtimes').map(([name, entry]) => ({
    name,
    path: textAt(entry, 'options', 'BinaryName') ?? '',
    ...(!passesRequests(listAt(entry, 'pod_annotations')) && {
      flaw: `containerd drops pods' requests silently. Give it pod_annotations = ["${ANNOTATION_PREFIX}*"]`,
    }),
  }));
  const disabling = layers.find(({ document }) =>
    listAt(document, 'disabled_plugins')?.some((name) => PLUGINS.includes(name)),
  );
  return {
    runtimes,
    default: hasOlderDefault(settings) ? 'default_runtime' : textAt(settings, DEFAULT_KEY),
    ...(disabling && {
      obstacle: `the CRI plugin is disabled in ${disabling.path}, so no pod can use a handler. Take it out of disabled_plugins; ctr and nerdctl need only the launcher`,
    }),
  };
}
