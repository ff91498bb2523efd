// The launchers that "entitle install" has made from this installation.
import { orNothing } from '../../../core/oci/refusal.js';
import { currentLauncher, LAUNCHER_FOLDER, settingsOf } from '../../../runtime/launcher.js';
import { Root } from '../../../system/config-root.js';
import { installationFolder } from '../../../system/installation.js';
import { isLauncher } from '../../../system/programs.js';
import type { Registration } from '../../../workload/clients/runtimes.js';
import { ENGINES } from '../all.js';
import { dockerBuilds } from '../docker/builds.js';
import type { Engine } from '../engine.js';
import { carryOut, launcherChange } from './changes.js';

export interface Installed extends Registration {
  /** What follows "entitle uninstall" to name its engine. */
  engine: string;
}

/** One in the usual folder counts even where its engine's configuration cannot be read. */
function launchersOf(engine: Engine, root: Root): Registration[] {
  const usual = root
    .files(`${LAUNCHER_FOLDER}/${engine.name}`)
    .map((path) => ({ name: path.replace(/.*\//, ''), path }));
  const registered = orNothing(() => engine.read(root).runtimes) ?? [];
  return [...usual, ...registered.filter(({ path }) => !usual.some((one) => one.path === path))];
}

export function installedLaunchers(): Installed[] {
  return [...ENGINES, dockerBuilds].flatMap((engine) =>
    launchersOf(engine, new Root())
      .filter(({ path }) => isLauncher(path) && settingsOf(path).home === installationFolder())
      .map(({ name, path }) => ({ engine: engine.words ?? engine.name, name, path })),
  );
}

/** Makes a launcher this release's, with the settings that it has. Returns whether it differed. */
export function refreshLauncher({ path }: Installed): boolean {
  const bytes = currentLauncher(path);
  const changes = bytes ? launcherChange(path, '', bytes) : [];
  changes.forEach(carryOut);
  return changes.length > 0;
}
