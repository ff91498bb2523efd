// Engines' processes on this machine, and their own programs.
import { basename } from 'node:path';
import { execa } from 'execa';
import { splitName } from '../../core/entitlements/name.js';
import { dig } from '../../core/oci/json-fields.js';
import { namesIn, statusAt } from '../../system/lookup.js';
import { kernelText } from '../../system/proc.js';
import { findProgram } from '../../system/programs.js';

export interface Daemon {
  pid: string;
  uid: number;
  has(flag: string): boolean;
  /** The last value of a flag, in any of its spellings. */
  value(...flags: string[]): string | undefined;
}

/** The running copies of a program. One in a container has another root, and is not this machine's. */
export function daemonsOf(program: string): Daemon[] {
  const rootOf = (pid: string) => JSON.stringify(['dev', 'ino'].map((key) => dig(statusAt(`/proc/${pid}/root`), key)));
  return allDaemonsOf(program).filter(({ pid }) => rootOf(pid) === rootOf('self'));
}

/** Also those with mounts of their own, as a rootless one has. One in a container has its own process ids too. */
export function allDaemonsOf(program: string): Daemon[] {
  return namesIn('/proc').flatMap((pid) => {
    const [name = '', ...rest] = /^\d+$/.test(pid) ? kernelText(`/proc/${pid}/cmdline`).split('\0') : [];
    const status = basename(name) === program ? kernelText(`/proc/${pid}/status`) : '';
    if (!/^NSpid:\t\d+$/m.test(status)) return [];
    const uid = Number(/^Uid:\t(\d+)/m.exec(status)?.[1]);
    const words = rest.flatMap((word) => (word.startsWith('-') ? splitName(word) : word));
    const value = (...flags: string[]) => words.findLast((_, index) => flags.includes(words[index - 1] ?? ''));
    return [{ pid, uid, value, has: (flag: string) => words.includes(flag) }];
  });
}

/** Runs an engine's own program. Ctrl-C does not reach it, so that we can clean up after it. */
export async function callEngine([name = '', ...args]: readonly string[], input?: Uint8Array) {
  const options = { reject: false, all: true, detached: true, timeout: 60_000, input: input ?? '' } as const;
  const { exitCode, stdout = '', all, shortMessage = '' } = await execa(findProgram(name) ?? name, args, options);
  return { exitCode, stdout, output: all || shortMessage };
}

/** What it prints, or nothing if it is missing or fails. */
export async function askEngine(command: readonly string[]): Promise<string | undefined> {
  const { exitCode, stdout } = await callEngine(command);
  return exitCode === 0 ? stdout : undefined;
}

/** The first number in what `PROGRAM --version` prints. */
export async function majorVersionOf(program: string): Promise<number | undefined> {
  const digits = /\bv?(\d+)\.\d+/.exec((await askEngine([program, '--version'])) ?? '')?.[1];
  return digits === undefined ? undefined : Number(digits);
}
