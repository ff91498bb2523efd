// Watching a container's system calls from the host, with strace. Nothing is needed in the image.
import { createInterface } from 'node:readline';
import { setTimeout as sleep } from 'node:timers/promises';
import { execa } from 'execa';
import { Refusal } from '../core/oci/refusal.js';
import { DETACHED, errorExcerpt } from '../system/children.js';
import { kernelText } from '../system/proc.js';
import { findProgram } from '../system/programs.js';
import type { Peer } from './events.js';

export interface TracedCall {
  pid: number;
  program: string;
  name: string;
  /** As strace writes them: each string in hexadecimal, and each constant as a number and then by name. */
  args: string;
  result: string;
  errno?: string;
}

export interface Tracing {
  /** In the form of strace's --trace. */
  calls: string;
  /** How much of each buffer to show. */
  bytes: number;
  see(call: TracedCall): void;
}

const unescaped = (hex: string) => Buffer.from(hex.replaceAll('\\x', ''), 'hex');

export const bytesIn = (args: string) => [...args.matchAll(/"((?:\\x\w\w)*)"/g)].map(([, hex = '']) => unescaped(hex));
export const textOfHex = (hex: string) => (hex.startsWith('\\x') ? unescaped(hex).toString() : hex);

/** The IP address and port in a call's arguments. */
export function peerOf({ args }: TracedCall): Peer | undefined {
  const [, port, hex = ''] =
    /sin6?_port="[^"]*" \/\* htons\((\d+)\) \*\/.*?inet_(?:addr|pton)\([^"]*"([^"]*)"/.exec(args) ?? [];
  return port ? { host: textOfHex(hex).replace(/^::ffff:(?=.*\.)/, ''), port: Number(port) } : undefined;
}

/** A thread that is killed as it enters a call, as by another's execve, leaves the start of a line with no end. */
const CUT_SHORT = /^(?:\d+(?:<[^>]*>)? +[\w?]+\((?=\d+(?:<[^>]*>)? +[\w?]+\())+/;

export function readCall(line: string): TracedCall | undefined {
  const [, pid, program = '', name, args = '', result = ''] =
    /^(\d+)(?:<([^>]*)>)? +(\w+)\((.*)\) += (.*)$/.exec(line.replace(CUT_SHORT, '')) ?? [];
  if (!name) return undefined;
  // What a descriptor stands for is hexadecimal too.
  const withSocketsDecoded = (text: string) =>
    text.replace(/<(\\x73\\x6f\\x63\\x6b\\x65\\x74\\x3a[^>]*)>/g, (_, hex) => `<${textOfHex(hex)}>`);
  return {
    pid: Number(pid),
    program: textOfHex(program),
    name,
    args: withSocketsDecoded(args),
    result: withSocketsDecoded(result),
    errno: /^-1 (E\w+)/.exec(result)?.[1],
  };
}

const UNFINISHED = ' <unfinished ...>';

/** The same for a line that follows `previous`. strace breaks the line of an execve that ends the process's other threads. */
export const readCallAfter = (previous: string, line: string) =>
  readCall(previous.endsWith(UNFINISHED) && line.startsWith(')') ? previous.slice(0, -UNFINISHED.length) + line : line);

/** `needsRoot`: the container is root's, and we are not. */
export function whyNoTracing(needsRoot: boolean): string | undefined {
  if (!findProgram('strace')) return 'watching a container needs strace on its host. Install the strace package';
  return needsRoot ? "only root can watch root's containers. Run it with sudo" : undefined;
}

const SAME_FAULTS = 1000;

/** Follows `pids` and all that they start. Returns once it does, with the function that ends it. */
export async function trace(pids: readonly number[], { calls, bytes, see }: Tracing): Promise<() => Promise<void>> {
  const form = [
    '-f',
    '-qq',
    '-y',
    '-xx',
    '-X',
    'verbose',
    '--decode-pids=comm,pidns',
    '-s',
    String(bytes),
    '--signal=SEGV,BUS,ILL,FPE',
  ];
  // Given a status, strace writes each call on one line. Given a file, it starts each with the pid.
  const args = [
    ...form,
    `--trace=${calls}`,
    '--status=successful,failed',
    '-o',
    '|cat',
    ...pids.flatMap((pid) => ['-p', String(pid)]),
  ];
  const tracer = execa(findProgram('strace') ?? 'strace', args, { ...DETACHED, all: false, buffer: { stdout: false } });
  let [previous, repeats] = ['', 0];
  createInterface(tracer.stdout).on('line', (line) => {
    const call = readCallAfter(previous, line);
    if (call) see(call);
    // The kernel does not end a container's first process for a fault while it is traced, and so it faults for ever.
    repeats = !call && line === previous ? repeats + 1 : 0;
    previous = line;
    if (repeats === SAME_FAULTS) tracer.kill('SIGTERM');
  });
  let failure: string | undefined;
  const ended = tracer.then(({ stderr }) => {
    failure = stderr;
  });
  const isAttached = (pid: number) => !/^TracerPid:\s+0$/m.test(kernelText(`/proc/${pid}/status`));
  for (let waited = 0; !pids.every(isAttached) && failure === undefined && waited < 5000; waited += 5) await sleep(5);
  const end = async () => {
    // It ends by itself with the last process, and may still have lines to write.
    await Promise.race([ended, sleep(200)]);
    tracer.kill('SIGTERM');
    await ended;
  };
  if (failure === undefined && pids.some(isAttached)) return end;
  await end();
  throw new Refusal(
    `strace cannot watch the container${errorExcerpt(failure ?? '')}. Run it with sudo, and use strace 5.15 or later`,
  );
}
