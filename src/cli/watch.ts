import { type Command, InvalidArgumentError, Option } from 'commander';
import { interruption } from '../system/interruption.js';
import { HOOKS } from '../watcher/probe.js';
import { addCommand } from './command.js';

interface Options {
  root?: string[];
  account?: string;
  hook?: string[];
  light?: boolean;
  forUser?: boolean;
  metrics?: { host?: string; port: number };
}

function address(text: string): Options['metrics'] {
  const [, bracketed, host = bracketed, port] = /^(?:\[([^\]]+)\]|([^:/\s]+))?:(\d{1,5})$/.exec(text) ?? [];
  if (Number(port) >= 1 && Number(port) < 65_536) return { host, port: Number(port) };
  throw new InvalidArgumentError('Write 127.0.0.1:9464, or :9464 for every address of this host.');
}

export function addWatch(program: Command): void {
  addCommand(
    program,
    'watch',
    'record what every container uses, and report denials and audit findings, until stopped. Its log is JSON',
    'sudo entitle watch',
    'sudo entitle watch --light --metrics 127.0.0.1:9464',
  )
    .option('--light', 'see only programs, capabilities and destinations, at almost no cost')
    .option('--metrics <address>', 'serve metrics for Prometheus at this address and port', address)
    .option('--root <folder...>', "a runtime's state folder, besides the engines' usual ones")
    .option('--account <folder>', 'send events to their pods too, with the Kubernetes service account in this folder')
    .addOption(
      new Option(
        '--hook <hook...>',
        'learn of capabilities only in these ways, in place of the best that the kernel has',
      ).choices(HOOKS),
    )
    .addOption(new Option('--for-user', "the part that root's watcher starts for a rootless user").hideHelp())
    .action(async ({ root = [], account, hook, light, metrics, forUser }: Options) => {
      const { watchAsUser, watchHost } = await import('../watcher/daemon/serve.js');
      if (forUser) return watchAsUser(interruption());
      await watchHost({ roots: root, account, hooks: hook, isLight: light, metrics }, interruption());
    });
}
