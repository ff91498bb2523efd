import type { Command } from 'commander';
import { type Installed, installedLaunchers, refreshLauncher } from '../admin/engines/install/installed.js';
import { orNothing } from '../core/oci/refusal.js';
import { entitlementsOf } from '../runtime/wrapper/container.js';
import { allLive } from '../workload/running.js';
import { addCommand } from './command.js';
import { type Line, type OutputOptions, section, show, table, wrapped } from './output.js';

type Options = OutputOptions & { refresh?: boolean; removing?: boolean };

const AFTER_REMOVAL =
  'Without the package, these runtimes start no container that needs a plugin, engine.api or a name in network.allow, and a killed sidecar stays down. ' +
  'To remove these runtimes, install the package again, remove those containers, and run:';

const uninstalling = ({ engine, name }: Installed) =>
  `  entitle uninstall ${engine}${name === 'entitled-runc' ? '' : ` --name ${name}`}`;

async function showUsers(launchers: readonly Installed[], options: Options): Promise<void> {
  const live = launchers.length ? await allLive() : [];
  const containers = live
    // A record that cannot be read may be a later release's.
    .filter(({ state }) => orNothing(() => entitlementsOf(state) ?? null) !== null)
    .map(({ engine, id, podName }) => `${engine} ${podName ?? id.slice(0, 12)}`);
  const lines: Line[] = [
    ...section(
      'These engines still use entitled-runc:',
      launchers.map(({ engine, name }) => `${engine}, as the runtime ${name}`),
    ),
    ...section('These containers run under entitlements:', containers),
    ...(launchers.length ? ['', ...wrapped(AFTER_REMOVAL), ...launchers.map(uninstalling)] : []),
  ];
  show(options, { launchers, containers }, lines);
}

async function launchers(options: Options): Promise<void> {
  const all = installedLaunchers();
  if (options.removing) return showUsers(all, options);
  if (options.refresh) {
    const refreshed = all.filter(refreshLauncher);
    return show(
      options,
      { launchers: all, refreshed },
      refreshed.map(({ path }) => `Refreshed ${path}`),
    );
  }
  const rows = all.map(({ engine, name, path }) => [engine, name, path]);
  show(
    options,
    { launchers: all },
    rows.length ? table(['ENGINE', 'RUNTIME', 'LAUNCHER'], rows) : ['No engine uses this installation.'],
  );
}

export function addLaunchers(program: Command): void {
  addCommand(
    program,
    'launchers',
    'list the launchers that engines call, which "entitle install" wrote',
    'sudo entitle launchers --refresh',
  )
    .option('--refresh', 'update the launchers to this release, as an upgrade of the Debian package does')
    .option('--removing', 'list the engines and containers that still use this installation')
    .action(launchers);
}
