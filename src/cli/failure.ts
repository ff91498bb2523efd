import { constants } from 'node:os';
import { CommanderError } from 'commander';
import { Misuse, messageOf } from '../core/oci/refusal.js';
import { print, printJson, styled } from './output.js';

/** Tells of what ended a command, and gives the exit status. `asJson` makes the document for a program that reads stdout. */
export function exitCodeOf(error: unknown, asJson?: (message: string) => unknown): number {
  if (error instanceof CommanderError) return error.exitCode && 2;
  // An interrupted command throws the signal's name, once it has cleaned up.
  if (typeof error === 'string' && error in constants.signals) return 128 + constants.signals[error as NodeJS.Signals];
  if (asJson) printJson(asJson(messageOf(error)));
  print([[styled('red', 'entitle: '), messageOf(error)]], process.stderr);
  return error instanceof Misuse ? 2 : 1;
}
