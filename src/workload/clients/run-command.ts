// A "docker run" or "podman run" command, taken apart. Which flags take a value is read from the client's own help.
import { basename } from 'node:path';
import { splitName } from '../../core/entitlements/name.js';
import { Misuse, quote } from '../../core/oci/refusal.js';
import { Client } from './client.js';

export interface Flag {
  /** The long name, without dashes. */
  name: string;
  value?: string;
  /** As the user wrote it. */
  words: string[];
}

export interface RunCommand {
  client: Client;
  flags: Flag[];
  image: string;
  args: string[];
  /** For a command that was made from a container: how the two differ, each to follow "trials and the answer". */
  differences?: string[];
  /** For the command of a Quadlet unit: its file, and the flags that it has from PodmanArgs. */
  unit?: { file: string; podmanArgs: Flag[] };
}

type Known = Map<string, { name: string; takesValue: boolean }>;

/** Spellings that work and that no help shows. */
const HIDDEN = {
  net: 'network',
  'net-alias': 'network-alias',
  'dns-opt': 'dns-option',
  'kernel-memory': 'kernel-memory',
};

export function flag(name: string, value?: string): Flag {
  return { name, value, words: [value === undefined ? `--${name}` : `--${name}=${value}`] };
}

/** The flags of a client or of one of its commands, by each of their spellings. */
export async function flagsInHelp(client: Client, ...command: string[]): Promise<Known> {
  const help = await client.must([...command, '--help']);
  const known: Known = new Map(
    Object.entries(HIDDEN).map(([spelling, name]) => [spelling, { name, takesValue: true }]),
  );
  for (const [, short, name = '', type] of help.matchAll(/^ {2,6}(?:-(\w), )?--([\w-]+)( \S+)?/gm)) {
    // A type such as string[="all"] is an optional value, which counts only when it is attached.
    const entry = { name, takesValue: type !== undefined && !type.includes('[=') };
    for (const spelling of [name, short ?? name]) known.set(spelling, entry);
  }
  return known;
}

/** Takes one word of flags, and its value, off `words`. */
function takeFlags(words: string[], known: Known): Flag[] {
  const word = words.shift() ?? '';
  const isLong = word.startsWith('--');
  const [spelling, attached] = isLong ? splitName(word.slice(2)) : [word.charAt(1), word.slice(2) || undefined];
  const entry = known.get(spelling);
  if (!entry) throw new Misuse(`the client has no flag ${quote(word)}. Correct the command`);
  const { name, takesValue } = entry;
  if (!isLong && !takesValue && attached && !attached.startsWith('=')) {
    words.unshift(`-${attached}`);
    const rest = takeFlags(words, known);
    // Switches such as -it stay one word.
    if (rest.some(({ value }) => value !== undefined)) return [{ name, words: [`-${spelling}`] }, ...rest];
    return [{ name, words: [word] }, ...rest.map((one) => ({ ...one, words: [] }))];
  }
  if (attached !== undefined) return [{ name, value: isLong ? attached : attached.replace(/^=/, ''), words: [word] }];
  if (!takesValue) return [{ name, words: [word] }];
  const value = words.shift();
  if (value === undefined) throw new Misuse(`${word} needs a value. Correct the command`);
  return [{ name, value, words: [word, value] }];
}

export async function readRunCommand(given: readonly string[]): Promise<RunCommand> {
  const at = given.indexOf('run');
  const isKnown = given.slice(0, at).some((word) => /^(?:docker|podman)/.test(basename(word)));
  if (at < 1 || !isKnown) throw new Misuse('after "--", give a whole "docker run …" or "podman run …" command');
  const before = given.slice(0, given[at - 1] === 'container' ? at - 1 : at);
  // Podman takes its runtime before the command, too.
  const runtime = before.findIndex((word) => /^--runtime(?:=|$)/.test(word));
  const moved = runtime < 0 ? [] : before.splice(runtime, before[runtime]?.includes('=') ? 1 : 2);
  const asked = new Client(before);
  const own = await flagsInHelp(asked, 'run');
  // Podman takes its own flags, such as --root, after the command too. Every later call of ours needs them.
  const global = asked.kind === 'podman' ? await flagsInHelp(asked) : new Map();
  const isGlobal = ({ name }: Flag) =>
    name !== 'runtime' && !own.has(name) && global.has(name) && !Object.values(HIDDEN).includes(name);
  const words = [...moved, ...given.slice(at + 1)];
  const flags: Flag[] = [];
  const known = new Map([...global, ...own]);
  while (words[0]?.startsWith('-') && words[0] !== '--') flags.push(...takeFlags(words, known));
  const [image, ...args] = words[0] === '--' ? words.slice(1) : words;
  if (!image) throw new Misuse('the command names no image. Put one after its flags');
  const client = new Client([...before, ...flags.filter(isGlobal).flatMap((one) => one.words)]);
  return { client, flags: flags.filter((one) => !isGlobal(one)), image, args };
}

export const valuesOf = (flags: readonly Flag[], ...names: string[]) =>
  flags.filter(({ name }) => names.includes(name)).map(({ value }) => value ?? 'true');

export const isOn = (flags: readonly Flag[], name: string) =>
  /^(?:true|t|1)$/i.test(valuesOf(flags, name).at(-1) ?? '');

/** Whether a namespace's mode names the host's, a real container's or a path. */
export const isShared = (mode: string) => /^(?:host$|container:|ns:|pod$)/.test(mode);

/** The text of a seccomp profile, which Docker keeps in place of its file's name. */
export const inlineProfileIn = ({ name, value = '' }: Flag) =>
  name === 'security-opt' ? /^seccomp[:=](\s*\{.*)/s.exec(value)?.[1] : undefined;

/** Words as a shell must be given them. */
export const shellLine = (words: readonly string[]) =>
  words.map((word) => (/^[\w@%+=:,./-]+$/.test(word) ? word : `'${word.replaceAll("'", `'\\''`)}'`)).join(' ');
