import { Command } from 'commander';
import { exitCodeOf } from './failure.js';
import { addWatch } from './watch.js';

/** The build fills it in from package.json. */
declare const VERSION: string;

const EPILOGUE = `
Example:
  entitle suggest -- docker run -p 8080:80 nginx

The exit status is 0 if all is well, 1 for findings or a refusal, and 2 for a wrong command line.`;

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
  // The watcher stays in memory, and a program that drives sandboxes waits for "allow". So those two load no other command.
  const alone = args[0] === 'watch' ? addWatch : args[0] === 'allow' && (await import('./allow.js')).addAllow;
  for (const add of alone ? [alone] : (await import('./commands.js')).COMMANDS) add(program);
  try {
    await program.parseAsync(args, { from: 'user' });
  } catch (error) {
    const isJson = args.slice(0, args.includes('--') ? args.indexOf('--') : undefined).includes('--json');
    process.exitCode = exitCodeOf(error, isJson ? (message) => ({ error: message }) : undefined);
  }
}
