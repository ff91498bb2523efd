import { constants } from 'node:os';
import { Command, CommanderError } from 'commander';
import { Misuse, messageOf } from '../core/oci/refusal.js';
import { print, printJson, styled } from './output.js';
import { addWatch } from './watch.js';

/** The build fills it in from package.json. */
declare const VERSION: string;

const EPILOGUE = `
Example:
  entitle suggest -- docker run -p 8080:80 nginx

The exit status is 0 if all is well, 1 for findings or a refusal, and 2 for a wrong command line.`;

function exitCodeOf(error: unknown, json: boolean): number {
  if (error instanceof CommanderError) return error.exitCode && 2;
  // An interrupted command throws the signal's name, once it has cleaned up.
  if (typeof error === 'string' && error in constants.signals) return 128 + constants.signals[error as NodeJS.Signals];
  if (json) printJson({ error: messageOf(error) });
  print([[styled('red', 'entitle: '), messageOf(error)]], process.stderr);
  return error instanceof Misuse ? 2 : 1;
}

export async function runCli(args: readonly string[]): Promise<void> {
  // A reader such as head may leave early.
  for (const stream of [process.stdout, process.stderr]) stream.on('error', () => {});
  const program = new Command('entitle')
    .description(
      'Find the entitlements that a container needs, see what they do, and set up Docker or another engine to enforce them.',
    )
    .version(VERSION)
    .addHelpText('after', EPILOGUE)
    .showHelpAfterError('(--help shows how to use it)')
    .exitOverride();
  // The watcher stays in memory, and so loads no other command.
  for (const add of args[0] === 'watch' ? [addWatch] : (await import('./commands.js')).COMMANDS) add(program);
  try {
    await program.parseAsync(args, { from: 'user' });
  } catch (error) {
    process.exitCode = exitCodeOf(
      error,
      args.slice(0, args.includes('--') ? args.indexOf('--') : undefined).includes('--json'),
    );
  }
}
