// runc's command line, read by Go's flag rules. Where runc versions or crun could read it another way, it is in doubt.
import { AmbiguousInputError, quote, Refusal } from '../../core/oci/refusal.js';
import { COMMAND_FLAGS, type Command, type FlagTable, globalFlags, HARMLESS_COMMANDS } from './flags.js';

/** Every value given for each flag, by long name. A switch without a value holds `true`. */
export class Flags extends Map<string, string[]> {
  /** Each flag as the caller last wrote it: runc refuses two spellings of one flag. */
  readonly spellings = new Map<string, string>();

  last(name: string): string | undefined {
    return this.get(name)?.at(-1);
  }
}

export interface Call {
  command: Command;
  id: string;
  flags: Flags;
  /** What follows exec's id: the program and its arguments. */
  program: string[];
  /** The index in the command line after its last flag. */
  flagsEnd: number;
}

export const isCommand = (word: string): word is Command => Object.hasOwn(COMMAND_FLAGS, word);
export const isFlag = (word: string) => word.startsWith('-') && word !== '-';

function uncertain(why: string): AmbiguousInputError {
  return new AmbiguousInputError(
    `cannot tell for certain what this call means: ${why}. Write it as: COMMAND --flag=value ID`,
  );
}

/** A flag from a later runc is harmless with its value attached, unless crun would take it for one that matters. */
function isHarmless(word: string, spelling: string, known: FlagTable): boolean {
  return /^--[^-=][^=]*=/.test(word) && !['config', ...known.keys()].some((name) => name.startsWith(spelling));
}

/** Takes one flag, and its value, off `words`. Returns what is doubtful about it, if anything. */
function takeFlag(words: string[], known: FlagTable, flags: Flags): string | undefined {
  const word = words.shift() ?? '';
  const [, spelling = '', attached] = /^--?([^=]*)(?:=(.*))?$/s.exec(word) ?? [];
  const flag = known.get(spelling);
  if (!flag) return isHarmless(word, spelling, known) ? undefined : `the flag ${quote(spelling)} is unknown`;
  const value = attached ?? (flag.takesValue ? words.shift() : 'true');
  if (value === undefined) return `--${flag.name} has no value`;
  flags.set(flag.name, [...(flags.get(flag.name) ?? []), value]);
  flags.spellings.set(flag.name, `${spelling.length > 1 ? '--' : '-'}${spelling}`);
  // runc moves flags in front of the id, and stops doing so at "--" in some versions only.
  return value === '--' && attached === undefined ? `the value of --${flag.name} is "--"` : undefined;
}

export function takeGlobalFlags(words: string[], flags: Flags): void {
  const known = globalFlags();
  while (words[0] !== undefined && words[0] !== '--' && isFlag(words[0])) {
    const doubt = takeFlag(words, known, flags);
    if (doubt) throw uncertain(doubt);
  }
  if (words[0] === '--') words.shift();
}

function takeCommand(words: string[], flags: Flags): Command | undefined {
  takeGlobalFlags(words, flags);
  const word = words.shift() ?? '';
  if (isCommand(word)) return word;
  if (!word || HARMLESS_COMMANDS.includes(word)) return undefined;
  throw new AmbiguousInputError(
    `cannot tell what the command ${quote(word)} does to a container with entitlements. Create the container anew with that change in its spec`,
  );
}

/**
 * The call, or nothing for one that cannot touch a container. `flags` is filled as far as reading gets, so that a
 * refusal still finds the caller's log.
 */
export function parseCall(argv: readonly string[], flags = new Flags()): Call | undefined {
  const words = [...argv];
  const command = takeCommand(words, flags);
  if (!command) return undefined;
  flags.delete('help');

  const known = COMMAND_FLAGS[command]();
  const ids: string[] = [];
  let doubt: string | undefined;
  let flagsEnd = argv.length - words.length;
  // What follows exec's id is the program and its own arguments.
  while (words[0] !== undefined && !(command === 'exec' && ids.length)) {
    if (words[0] === '--') ids.push(...words.splice(0, command === 'exec' ? 2 : words.length).slice(1));
    else if (!isFlag(words[0])) ids.push(...words.splice(0, 1));
    else {
      const found = takeFlag(words, known, flags);
      doubt ??= found;
      flagsEnd = argv.length - words.length;
    }
  }
  const [id] = ids;
  if (doubt && (id !== undefined || flags.size)) throw uncertain(doubt);
  if (id === undefined) return undefined;
  if (flags.get('help')?.every((value) => value === 'true')) return undefined;
  if (ids.length > 1) throw uncertain('it has more than one container id');
  if (id !== id.trim()) throw uncertain('there is white space around the id');
  // Node has already replaced such bytes, and would open another file than runc does.
  const garbled = ['bundle', 'process', 'resources', 'root', 'image-path'].find((name) =>
    flags.last(name)?.includes('\ufffd'),
  );
  if (garbled) throw new Refusal(`the path after --${garbled} is not UTF-8. Rename it`);
  return { command, id, flags, program: words, flagsEnd };
}
