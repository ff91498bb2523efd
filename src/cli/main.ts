import { constants } from 'node:os';
import { Command, CommanderError } from 'commander';
import { Misuse } from '../engines/misuse.js';
import { messageOf } from '../oci/refusal.js';
import { addAppArmor } from './apparmor.js';
import { addCheck } from './check.js';
import { addCompletion } from './completion.js';
import { addDoctor } from './doctor.js';
import { addExplain } from './explain.js';
import { addInstall } from './install.js';
import { addList } from './list.js';
import { print, printJson, styled } from './output.js';
import { addPs } from './ps.js';
import { addRevert } from './revert.js';
import { addSuggest } from './suggest.js';
import { addWhy } from './why.js';

/** The build fills it in from package.json. */
declare const VERSION: string;

const EPILOGUE = `
Example:
  entitle suggest -- docker run -p 8080:80 nginx

Exits 0 for fine, 1 for findings or a refusal, 2 for misuse.`;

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
    .description('See what entitlements do, find the least a workload needs, and set up engines.')
    .version(VERSION)
    .addHelpText('after', EPILOGUE)
    .showHelpAfterError('(--help shows how to use it)')
    .exitOverride();
  for (const add of [
    addList,
    addExplain,
    addCheck,
    addSuggest,
    addWhy,
    addPs,
    addRevert,
    addInstall,
    addDoctor,
    addAppArmor,
    addCompletion,
  ]) {
    add(program);
  }
  try {
    await program.parseAsync(args, { from: 'user' });
  } catch (error) {
    process.exitCode = exitCodeOf(
      error,
      args.slice(0, args.includes('--') ? args.indexOf('--') : undefined).includes('--json'),
    );
  }
}
