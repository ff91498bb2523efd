// Registering the wrapper with an engine, and taking it out again.
import { resolve } from 'node:path';
import { Refusal } from '../../../core/oci/refusal.js';
import { LAUNCHER_FOLDER, launcherWith, nativeLauncher, type Settings, settingsOf } from '../../../runtime/launcher.js';
import { removeLeftTables } from '../../../runtime/sidecar/egress/hooks.js';
import { loadPolicy } from '../../../runtime/wrapper/policy-file.js';
import { type FileText, Root } from '../../../system/config-root.js';
import { codeOf } from '../../../system/files.js';
import { installationFolder, isStandalone } from '../../../system/installation.js';
import { exists } from '../../../system/lookup.js';
import { findProgram, isProgram, ownLauncher, realRuntime } from '../../../system/programs.js';
import type { Registered } from '../../../workload/clients/runtimes.js';
import { cannotWrap, type Engine, isInstalledBy } from '../engine.js';
import { carryOut, changeTo, type FileChange, launcherChange } from './changes.js';
import { whyUnused } from './effect.js';
import { exposureOf } from './exposure.js';

export interface InstallOptions {
  name: string;
  prefix?: string;
  policy?: string;
  default?: boolean;
  dryRun?: boolean;
  launcherFolder?: string;
  /** Use the sh launcher even where there is a native one. */
  sh?: boolean;
}

export interface Outcome {
  changes: FileChange[];
  warnings: string[];
  /** Why the engine will not use the runtime, if it will not. */
  ineffective?: string;
}

function survey(engine: Engine, { name, prefix, launcherFolder }: InstallOptions) {
  const root = new Root(prefix);
  const registered = engine.read(root);
  const entry = registered.runtimes.find((runtime) => runtime.name === name);
  if (entry && !isInstalledBy(engine, entry)) {
    throw new Refusal(
      `${engine.name} has a runtime ${name} that entitle did not install. Remove it by hand, or choose another --name`,
    );
  }
  const placed = root.at(
    `${resolve(launcherFolder ?? engine.ownFolder?.(root) ?? LAUNCHER_FOLDER)}/${engine.name}/${name}`,
  );
  const launcher = launcherFolder || !entry ? placed : entry.path;
  return { root, registered, entry, launcher, earlier: settingsOf(entry?.path ?? launcher) };
}

/** The default runtime that the engine would have without any of ours. */
function modelOf(engine: Engine, { runtimes, default: name }: Registered): string | undefined {
  const ours = runtimes.filter((runtime) => isInstalledBy(engine, runtime));
  const current = ours.find((runtime) => runtime.name === name);
  if (!current) return name;
  const others = runtimes.filter((runtime) => runtime !== current);
  return modelOf(engine, { runtimes: others, default: settingsOf(current.path).earlier_default });
}

/** Running containers have their state in one runtime's form, so installing again keeps to that one. */
async function runtimeToWrap(engine: Engine, root: Root, model: string | undefined, { runtime }: Settings) {
  if (process.env.ENTITLED_RUNC_RUNTIME) return realRuntime();
  if (runtime && isProgram(runtime)) return runtime;
  const program = await engine.programOf(root, model);
  const path = findProgram(program);
  if (!path && program !== 'runc') throw cannotWrap(model ?? program, `there is no program ${program}`);
  return path ?? realRuntime();
}

const changesFor = (texts: readonly FileText[], { prefix }: Root) =>
  texts.flatMap(({ path, text, isOurs }) => changeTo(path, text, prefix, !isOurs));

function carryOutInstall(changes: readonly FileChange[], launcher: string): void {
  for (const change of changes) {
    try {
      carryOut(change);
    } catch (error) {
      if (change.path !== launcher || codeOf(error) !== 'EROFS') throw error;
      throw new Refusal(
        `cannot write ${launcher}, as its filesystem is read-only. Name another place with --launcher-folder`,
      );
    }
  }
}

export async function install(engine: Engine, options: InstallOptions): Promise<Outcome> {
  const warnings = (!new Root(options.prefix).prefix && (await engine.checkTarget?.())) || [];
  const { root, registered, launcher, earlier } = survey(engine, options);
  const { name, default: makeDefault = false } = options;
  // Installing again must not drop a policy by leaving out a flag.
  const policy = options.policy ? resolve(options.policy) : earlier.policy;
  if (policy && exists(policy)) await loadPolicy(policy);
  else if (policy) warnings.push(`there is no ${policy} yet, and this runtime starts nothing without it`);

  const model = modelOf(engine, registered);
  const runtime = await runtimeToWrap(engine, root, model, earlier);
  const settings = {
    home: installationFolder(),
    node: isStandalone ? undefined : process.execPath,
    runtime,
    policy,
    earlier_default: makeDefault && registered.default !== name ? registered.default : earlier.earlier_default,
  };
  const wanted = { name, path: launcher, makeDefault, model, runtime };
  const texts = engine.add(root, wanted);
  // The launcher first, so that the engine is never told of a runtime that is not there.
  const changes = [
    ...launcherChange(
      launcher,
      root.prefix,
      launcherWith(settings, (!options.sh && nativeLauncher()) || ownLauncher()),
    ),
    ...changesFor(texts, root),
  ];
  const expected = engine.read(root.after(texts));
  if (!options.dryRun) carryOutInstall(changes, launcher);

  if (!options.dryRun && !root.prefix) await removeLeftTables();

  const confirmed = options.dryRun || root.prefix ? undefined : await engine.ownView?.(name);
  const ineffective = whyUnused(expected, wanted) ?? (confirmed && whyUnused(confirmed, wanted));
  return {
    changes,
    warnings: [...warnings, ...(engine.ownFolder?.(root) ? [] : exposureOf(launcher, settings))],
    ineffective,
  };
}

export function uninstall(engine: Engine, options: InstallOptions): Outcome {
  const { root, registered, entry, launcher, earlier } = survey(engine, options);
  // The displaced default may have been uninstalled in the meantime.
  const isThere = ['runc', ...registered.runtimes.map(({ name }) => name)].includes(earlier.earlier_default ?? '');
  const isKnown = entry || exists(launcher);
  const texts = isKnown ? engine.remove(root, options.name, isThere ? earlier.earlier_default : undefined) : [];
  const changes = [...changesFor(texts, root), ...launcherChange(launcher, root.prefix)];
  if (!options.dryRun) changes.forEach(carryOut);
  return { changes, warnings: [] };
}
