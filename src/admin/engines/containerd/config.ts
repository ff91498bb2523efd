// containerd's configuration as containerd reads it: one file, and those that it imports.
import { basename, dirname } from 'node:path';
import { ANNOTATION_PREFIX, REQUEST_ANNOTATION } from '../../../core/entitlements/request.js';
import { dig, entriesAt, listAt, matchesGlob, merged, tableAt, textAt } from '../../../core/oci/json-fields.js';
import type { JsonObject } from '../../../core/oci/json-value.js';
import { cleanPath } from '../../../core/oci/paths.js';
import { parseToml } from '../../../core/policy/toml-file.js';
import type { FileText, Root } from '../../../system/config-root.js';
import type { Registered } from '../../../workload/clients/runtimes.js';
import { type Release, releaseFor } from './release.js';

export const DEFAULT_KEY = 'default_runtime_name';

/** The CRI plugin's name in versions 1, 2 and 3 of the format. */
const PLUGINS = ['cri', 'io.containerd.grpc.v1.cri', 'io.containerd.cri.v1.runtime'] as const;
const [SHORT, LONG, NEW] = PLUGINS;

export interface Layer extends FileText {
  document: JsonObject;
}

/** A main file and all that it imports, in the order in which they are loaded, and the containerd that loads them. */
export interface Configuration {
  layers: [Layer, ...Layer[]];
  release: Release;
}

export const layerOf = ({ path, text }: FileText): Layer => ({ path, text, document: parseToml(text, path) });

const versionOf = ({ document }: Layer) => Number(document.version ?? 0);

export function configurationOf(layers: [Layer, ...Layer[]], found?: Release): Configuration {
  return { layers, release: releaseFor(Math.max(...layers.map(versionOf)), found) };
}

export function configurationAt(root: Root, path: string, found?: Release): Configuration {
  const layers: [Layer, ...Layer[]] = [layerOf({ path, text: root.text(path) })];
  for (const { path: parent, document } of layers) {
    for (const name of listAt(document, 'imports') ?? []) {
      const pattern = name.startsWith('/') ? root.at(name) : cleanPath(`${dirname(parent)}/${name}`);
      const fresh = root
        .files(dirname(pattern), basename(pattern))
        .filter((file) => !layers.some((one) => one.path === file));
      layers.push(...fresh.map((file) => layerOf({ path: file, text: root.text(file) })));
    }
  }
  return configurationOf(layers, found);
}

/** From 2.3, each file is brought up to date by itself. Before, the merged files were, by the version of the last. */
const migratesEachFile = ({ release: [major, minor] }: Configuration) => major > 2 || (major === 2 && minor > 2);

/** The version of the format by which containerd reads a file's CRI settings. */
function formatOf(layer: Layer, configuration: Configuration): number {
  const versions = configuration.layers.map(versionOf);
  if (configuration.release[0] < 2) return versions.findLast(Boolean) ?? 1;
  return migratesEachFile(configuration) ? versionOf(layer) : (versions.findLast((version) => version > 1) ?? 3);
}

/** The name that a file's older CRI settings go by. containerd 2 takes either of two in a file with no version. */
function olderName(layer: Layer, configuration: Configuration): string {
  if (configuration.release[0] < 2) return formatOf(layer, configuration) < 2 ? SHORT : LONG;
  return versionOf(layer) < 2 && dig(layer.document, 'plugins', SHORT) ? SHORT : LONG;
}

const hasSection = ({ document }: Layer, plugin: string) => dig(document, 'plugins', plugin) !== undefined;
const sectionOf = ({ document }: Layer, plugin: string) => tableAt(document, 'plugins', plugin, 'containerd');

export function hasCri(layer: Layer, configuration: Configuration): boolean {
  return hasSection(layer, olderName(layer, configuration)) || (configuration.release[0] > 1 && hasSection(layer, NEW));
}

/** The table in which runtimes that are added to this file take effect, and hide none that are there. */
export function tableFor(layer: Layer, configuration: Configuration): string[] {
  const peers = migratesEachFile(configuration) ? [layer] : configuration.layers;
  const isNew =
    configuration.release[0] > 1 &&
    (formatOf(layer, configuration) > 2 || peers.some((one) => sectionOf(one, NEW).runtimes));
  return ['plugins', isNew ? NEW : olderName(layer, configuration), 'containerd'];
}

/** Every table of a file in which an earlier install may have put a runtime. */
export const ALL_TABLES = PLUGINS.map((plugin) => ['plugins', plugin, 'containerd']);

export function settingsIn(configuration: Configuration): JsonObject {
  const { layers, release } = configuration;
  const older = (layer: Layer) =>
    formatOf(layer, configuration) > 2 ? {} : sectionOf(layer, olderName(layer, configuration));
  // In containerd 1, the last file with any CRI setting replaces the whole section.
  if (release[0] < 2)
    return (
      layers
        .filter((layer) => hasCri(layer, configuration))
        .map(older)
        .at(-1) ?? {}
    );
  // A migration moves each key that the new table lacks, and does not merge the two.
  const migrated = (some: Layer[]) => ({
    ...some.map(older).reduce(merged, {}),
    ...some.map((layer) => sectionOf(layer, NEW)).reduce(merged, {}),
  });
  return migratesEachFile(configuration)
    ? layers.map((layer) => migrated([layer])).reduce(merged, {})
    : migrated(layers);
}

/** A file whose runtimes this containerd does not read, and beside which ours would not be what its author expects. */
export function ignoredLayer(configuration: Configuration): Layer | undefined {
  return configuration.layers.find(
    (layer) =>
      versionOf(layer) < 3 &&
      formatOf(layer, configuration) > 2 &&
      sectionOf(layer, olderName(layer, configuration)).runtimes,
  );
}

/** The older way to name the default, which overrides default_runtime_name. */
export const hasOlderDefault = (settings: JsonObject) => Boolean(textAt(settings, 'default_runtime', 'runtime_type'));

export function passesRequests(globs: readonly string[] = []): boolean {
  return [REQUEST_ANNOTATION, `${REQUEST_ANNOTATION}.app`].every((key) => globs.some((glob) => matchesGlob(glob, key)));
}

export function registeredIn(configuration: Configuration): Registered {
  const settings = settingsIn(configuration);
  const runtimes = entriesAt(settings, 'runtimes').map(([name, entry]) => ({
    name,
    path: textAt(entry, 'options', 'BinaryName') ?? '',
    ...(!passesRequests(listAt(entry, 'pod_annotations')) && {
      flaw: `containerd drops pods' requests silently. Give it pod_annotations = ["${ANNOTATION_PREFIX}*"]`,
    }),
  }));
  const disabling = configuration.layers.find(({ document }) =>
    listAt(document, 'disabled_plugins')?.some((name) => PLUGINS.some((plugin) => plugin === name)),
  );
  return {
    runtimes,
    default: hasOlderDefault(settings) ? 'default_runtime' : textAt(settings, DEFAULT_KEY),
    ...(disabling && {
      obstacle: `the CRI plugin is disabled in ${disabling.path}, so no pod can use a handler. Take it out of disabled_plugins; ctr and nerdctl need only the launcher`,
    }),
  };
}
