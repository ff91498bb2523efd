import type { Command } from 'commander';
import { interruption } from '../system/interruption.js';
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
    .action(async ({ root = [], account }: { root?: string[]; account?: string }) => {
      const { watchHost } = await import('../watcher/daemon/serve.js');
      await watchHost(root, account, interruption());
    });
}
