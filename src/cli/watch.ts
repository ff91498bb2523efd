import { type Command, Option } from 'commander';
import { interruption } from '../system/interruption.js';
import { HOOKS } from '../watcher/probe.js';
import { addCommand } from './command.js';

export function addWatch(program: Command): void {
  addCommand(
    program,
    'watch',
    'record what every container uses and is denied, until stopped. Its log is JSON',
    'sudo entitle watch',
  )
    .option('--root <folder...>', "a runtime's state folder, besides the engines' usual ones")
    .option(
      '--account <folder>',
      'send denials and warnings to their pods as events, with the Kubernetes service account in this folder',
    )
    .addOption(
      new Option(
        '--hook <hook...>',
        'learn of capabilities only in these ways, in place of the best that the kernel has',
      ).choices(HOOKS),
    )
    .action(async ({ root = [], account, hook }: { root?: string[]; account?: string; hook?: string[] }) => {
      const { watchHost } = await import('../watcher/daemon/serve.js');
      await watchHost({ roots: root, account, hooks: hook }, interruption());
    });
}
