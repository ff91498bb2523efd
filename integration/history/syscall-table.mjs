// The kernel's table of system calls, from its headers.
import { execFileSync } from 'node:child_process';
import { FIRST_RECENT, RECENT_NAMES } from '../../src/watcher/calls.js';

/** By name, the number of each call that the headers in `root` have. */
export function callsInHeaders(root = '/') {
  const macros = execFileSync('chroot', [root, 'gcc', '-dM', '-E', '-'], {
    input: '#include <asm/unistd.h>',
  }).toString();
  const found = [...macros.matchAll(/^#define __NR(?:3264)?_(\w+) (\d+)$/gm)];
  return new Map(
    found.filter(([, name]) => !/syscalls?$/.test(name)).map(([, name, number]) => [name, Number(number)]),
  );
}

/** With the calls that are newer than this machine's headers. */
export const allCalls = () =>
  new Map([...RECENT_NAMES.map((name, at) => [name, FIRST_RECENT + at]), ...callsInHeaders()]);
