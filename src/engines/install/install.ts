// Registering the wrapper with an engine, and taking it out again.

import { existsSync } from 'node:fs';
import { resolve } from 'node:path';
import { Refusal } from '../../oci/refusal.js';
import { installationFolder, isStandalone } from '../../system/installation.js';
import { loadPolicy } from '../../wrapper/policy-file.js';
import { configOf, ENGINES, prefixOf } from '../all.js';
import type { Engine } from '../engine.js';
import { realRuntime } from '../programs.js';
import type { FileChange } from './changes.js';
import { carryOut, changeTo } from './changes.js';
import { exposureOf } from './exposure.js';
import { launcherPath, launcherText, settingsOf } from './launcher.js';

export interface InstallOptions {
  name: string;
  prefix?: string;
  policy?: string;
  default?: boolean;
  dryRun?: boolean;
}

export interface Outcome {
  engine: Engine;
  changes: FileChange[];
  warnings: string[];
}

function survey(engineName: string, { name, prefix: given }: InstallOptions) {
  const engine = ENGINES.find((candidate) => candidate.name === engineName) as Engine;
  const prefix = prefixOf(given);
  const file = configOf(engine, prefix);
  const launcher = launcherPath(prefix, engine.name, name);
  const registered = engine.read(file);
  const entry = registered.runtimes.find((runtime) => runtime.name === name);
  if (entry && entry.path !== launcher) {
    throw new Refusal(
      `${file.path} has a runtime ${name} that entitle did not install. Remove it by hand, or choose another --name`,
    );
  }
  return { engine, prefix, file, launcher, registered, entry, earlier: settingsOf(launcher) };
}

export async function install(engineName: string, options: InstallOptions): Promise<Outcome> {
  const { engine, prefix, file, launcher, registered, entry, earlier } = survey(engineName, options);
  const { name, default: makeDefault = false } = options;
  // Installing again must not drop a policy by leaving out a flag.
  const policy = options.policy ? resolve(options.policy) : earlier.policy;
  const warnings = entry?.flaw ? [`the runtime ${name} in ${file.path}: ${entry.flaw}`] : [];
  if (policy && existsSync(policy)) await loadPolicy(policy);
  else if (policy) warnings.push(`there is no ${policy} yet, and this runtime starts nothing without it`);
  const settings = {
    home: installationFolder(),
    node: isStandalone ? undefined : process.execPath,
    runtime: realRuntime(),
    policy,
    earlier_default: makeDefault && registered.default !== name ? registered.default : earlier.earlier_default,
  };
  // The launcher first, so that the engine is never told of a runtime that is not there.
  const changes = [
    ...changeTo(launcher, launcherText(settings), prefix, { mode: 0o755 }),
    ...changeTo(file.path, engine.add(file, { name, path: launcher, makeDefault }), prefix, {
      keepBackup: !engine.isDropIn,
    }),
  ];
  if (!options.dryRun) changes.forEach(carryOut);
  return { engine, changes, warnings: [...warnings, ...exposureOf(launcher, settings)] };
}

export function uninstall(engineName: string, options: InstallOptions): Outcome {
  const { engine, prefix, file, launcher, registered, entry, earlier } = survey(engineName, options);
  // The displaced default may have been uninstalled in the meantime.
  const isThere = ['runc', ...registered.runtimes.map(({ name }) => name)].includes(earlier.earlier_default ?? '');
  const text = entry ? engine.remove(file, options.name, isThere ? earlier.earlier_default : undefined) : file.text;
  const changes = [
    ...changeTo(file.path, text, prefix, { keepBackup: !engine.isDropIn }),
    ...changeTo(launcher, '', prefix, {}),
  ];
  if (!options.dryRun) changes.forEach(carryOut);
  return { engine, changes, warnings: [] };
}
