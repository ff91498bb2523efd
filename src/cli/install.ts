import { Argument, type Command, InvalidArgumentError } from 'commander';
import { ENGINES, engineNamed } from '../admin/engines/all.js';
import { dockerBuilds } from '../admin/engines/docker/builds.js';
import type { Engine } from '../admin/engines/engine.js';
import { diffOf } from '../admin/engines/install/changes.js';
import { type InstallOptions, install, type Outcome, uninstall } from '../admin/engines/install/install.js';
import { START_SERVICE, STOP_SERVICE, setWatchService } from '../admin/engines/install/watch-service.js';
import { Misuse, Refusal } from '../core/oci/refusal.js';
import { LAUNCHER_FOLDER } from '../runtime/launcher.js';
import { whyNoProbe } from '../watcher/probe.js';
import { addCommand } from './command.js';
import { type Line, type OutputOptions, print, show, warningLine } from './output.js';

type Options = InstallOptions & OutputOptions & { builds?: boolean; watch?: boolean };

/** What is valid for every engine, and as a RuntimeClass's handler. */
function runtimeName(text: string): string {
  if (/^[a-z0-9](?:[a-z0-9-]{0,61}[a-z0-9])?$/.test(text) && text !== 'runc') return text;
  throw new InvalidArgumentError('Use lower-case letters, digits and dashes, and not the name runc.');
}

function report(engine: Engine, { changes, warnings, ineffective }: Outcome, options: Options, closing: Line[]): void {
  const files = changes.map((change) => ({ path: change.path, backup: change.backup, diff: diffOf(change) }));
  const done = changes.map(
    ({ path, text, backup }) => `${text ? 'Wrote' : 'Removed'} ${path}${backup ? ` (backup: ${backup})` : ''}`,
  );
  const diffs = files.flatMap(({ diff }) => diff.replaceAll('\t', '  ').split(/\r?\n/));
  const reload = changes.length && engine.reload ? [`Reload the engine with: ${engine.reload}`] : [];
  const body = options.dryRun ? [...diffs, 'Dry run: nothing was written.'] : done;
  const result = {
    name: options.name,
    changed: changes.length > 0,
    dryRun: Boolean(options.dryRun),
    files,
    reload: engine.reload,
    effective: !ineffective,
    warnings: [...(ineffective ? [`this will not take effect: ${ineffective}`] : []), ...warnings],
  };
  if (ineffective) process.exitCode = 1;
  show(options, result, [...(changes.length ? body : ['Nothing to change.']), ...reload, ...closing]);
  print(result.warnings.map(warningLine), process.stderr);
}

function targetOf(name: string, { builds }: Options): Engine {
  if (builds && name !== 'docker')
    throw new Misuse('--builds is for docker only. Podman builds with its default runtime');
  return builds ? dockerBuilds : engineNamed(name);
}

async function installAndShow(name: string, options: Options): Promise<void> {
  const engine = targetOf(name, options);
  const lack = options.watch && !options.prefix && !options.dryRun && whyNoProbe();
  if (lack) throw new Refusal(`no watcher could run here: ${lack}`);
  const outcome = await install(engine, options);
  if (options.watch) outcome.changes.push(...setWatchService(true, options));
  report(engine, outcome, options, [
    ...(options.watch ? [`Start the watcher with: ${START_SERVICE}`] : []),
    ...(outcome.ineffective ? [] : [`Use it with: ${engine.usage(options.name)}`]),
  ]);
}

function uninstallAndShow(name: string, options: Options): void {
  const engine = targetOf(name, options);
  const outcome = uninstall(engine, options);
  const caution =
    'The engine cannot stop or remove a container that still uses this runtime. If such a container is left, install the runtime again.';
  const closing = outcome.changes.length && !options.builds ? [caution] : [];
  if (options.watch) outcome.changes.push(...setWatchService(false, options));
  report(engine, outcome, options, [...closing, ...(options.watch ? [`Stop the watcher with: ${STOP_SERVICE}`] : [])]);
}

export function addInstall(program: Command): void {
  const common = (command: Command) =>
    command
      .addArgument(new Argument('<engine>', 'the container engine').choices(ENGINES.map(({ name }) => name)))
      .option('--name <name>', "the runtime's name in the engine", runtimeName, 'entitled-runc')
      .option('--builds', "for docker: the runtime of docker build's RUN steps, which has a policy of its own")
      .option('--watch', 'include the systemd service of "entitle watch", which serves every engine on the host')
      .option('--prefix <folder>', 'read and write files under this folder, as if it were /')
      .option('--dry-run', 'show the difference, and write nothing');
  common(
    addCommand(
      program,
      'install',
      'register the wrapper as a runtime of an engine',
      'entitle install docker --dry-run',
      'entitle install docker --name entitled-web --policy /etc/entitled-runc/web.toml',
    ),
  )
    .option('--policy <file>', "a policy for this runtime alone, in place of the host's")
    .option('--launcher-folder <folder>', `where the launcher goes (default: ${LAUNCHER_FOLDER})`)
    .option('--sh', 'use the sh launcher and Node, even where the package has the native launcher')
    .option('--default', "make it the engine's default runtime")
    .action(installAndShow);
  common(
    addCommand(
      program,
      'uninstall',
      'remove a runtime that "entitle install" registered with an engine',
      'entitle uninstall docker',
    ),
  ).action(uninstallAndShow);
}
