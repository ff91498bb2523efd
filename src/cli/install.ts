import { existsSync } from 'node:fs';
import { resolve } from 'node:path';
import { Argument, type Command, InvalidArgumentError } from 'commander';
import { configOf, ENGINES, prefixOf } from '../engines/all.js';
import type { Engine } from '../engines/engine.js';
import { carryOut, changeTo, diffOf, type FileChange } from '../engines/install/changes.js';
import { exposureOf } from '../engines/install/exposure.js';
import { launcherPath, launcherText, settingsOf } from '../engines/install/launcher.js';
import { realRuntime } from '../engines/programs.js';
import { Refusal } from '../oci/refusal.js';
import { installationFolder, isStandalone } from '../system/installation.js';
import { loadPolicy } from '../wrapper/policy-file.js';
import { addCommand } from './command.js';
import { type Line, type OutputOptions, print, show, warningLine } from './output.js';

interface Options extends OutputOptions {
  name: string;
  prefix?: string;
  policy?: string;
  default?: boolean;
  dryRun?: boolean;
}

/** What is valid for every engine, and as a RuntimeClass's handler. */
function runtimeName(text: string): string {
  if (/^[a-z0-9](?:[a-z0-9-]{0,61}[a-z0-9])?$/.test(text) && text !== 'runc') return text;
  throw new InvalidArgumentError('Use lower-case letters, digits and dashes, and not the name runc.');
}

function survey(engineName: string, { name, prefix: given }: Options) {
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

function finish(engine: Engine, changes: FileChange[], warnings: string[], options: Options, closing: Line[]): void {
  if (!options.dryRun) changes.forEach(carryOut);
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
    warnings,
  };
  show(options, result, [...(changes.length ? body : ['Nothing to change.']), ...reload, ...closing]);
  print(warnings.map(warningLine), process.stderr);
}

async function install(engineName: string, options: Options): Promise<void> {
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
  finish(engine, changes, [...warnings, ...exposureOf(launcher, settings)], options, [
    `Use it with: ${engine.usage(name)}`,
  ]);
}

function uninstall(engineName: string, options: Options): void {
  const { engine, prefix, file, launcher, registered, entry, earlier } = survey(engineName, options);
  // The displaced default may have been uninstalled in the meantime.
  const isThere = ['runc', ...registered.runtimes.map(({ name }) => name)].includes(earlier.earlier_default ?? '');
  const text = entry ? engine.remove(file, options.name, isThere ? earlier.earlier_default : undefined) : file.text;
  const changes = [
    ...changeTo(file.path, text, prefix, { keepBackup: !engine.isDropIn }),
    ...changeTo(launcher, '', prefix, {}),
  ];
  const caution =
    'The engine cannot stop or remove a container that still uses this runtime. If one is left, install again.';
  finish(engine, changes, [], options, changes.length ? [caution] : []);
}

export function addInstall(program: Command): void {
  const common = (command: Command) =>
    command
      .addArgument(new Argument('<engine>', 'the container engine').choices(ENGINES.map(({ name }) => name)))
      .option('--name <name>', "the runtime's name in the engine", runtimeName, 'entitled-runc')
      .option('--prefix <folder>', 'work in this folder as if it were the root')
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
    .option('--policy <file>', "this runtime's own policy")
    .option('--default', "make it the engine's default runtime")
    .action(install);
  common(addCommand(program, 'uninstall', 'take a runtime out of an engine again', 'entitle uninstall docker')).action(
    uninstall,
  );
}
