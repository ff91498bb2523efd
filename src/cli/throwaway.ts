import { chmodSync, mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { basename } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { execa } from 'execa';
import { ownLauncher } from './runtime-search.js';

const KEPT_OUTPUT = 4096;

export interface Ended {
  exitCode?: number;
  /** The end of all that it printed. */
  output: string;
}

/** A program's end, with no more of its output than is kept. Detached, so that Ctrl-C reaches us and not it. */
export async function ending(
  [program = '', ...args]: readonly string[],
  options: { cwd?: string; env?: Record<string, string> } = {},
) {
  const child = execa(program, args, {
    ...options,
    stdin: 'ignore',
    buffer: false,
    all: true,
    reject: false,
    detached: true,
  });
  let output = '';
  child.all?.on('data', (chunk) => {
    output = (output + chunk).slice(-KEPT_OUTPUT);
  });
  const { exitCode, originalMessage = '' } = await child;
  return { exitCode, output: output || originalMessage } satisfies Ended;
}

/** One container in a folder of its own, which holds its bundle and the runtime's state. */
export class Throwaway {
  readonly folder = mkdtempSync(`${tmpdir()}/entitle-`);
  readonly id = basename(this.folder);
  /** The wrapper, to be followed by a command. */
  readonly wrapper = [ownLauncher(), '--root', `${this.folder}/state`];
  #running?: Promise<Ended>;

  constructor() {
    // A user namespace's root must reach the root filesystem.
    chmodSync(this.folder, 0o711);
  }

  run(before: readonly string[] = [], env?: Record<string, string>): Promise<Ended> {
    this.#running = ending([...before, ...this.wrapper, 'run', '--bundle', this.folder, this.id], {
      cwd: this.folder,
      env,
    });
    return this.#running;
  }

  async remove(): Promise<void> {
    // Until the runtime ends: it may not have created the container yet, and killing it there would leave half of one.
    for (let ended = !this.#running; !ended; ) {
      await ending([...this.wrapper, 'delete', '--force', this.id]);
      ended = Boolean(await Promise.race([this.#running, sleep(100)]));
    }
    rmSync(this.folder, { recursive: true, force: true });
  }
}

/** Aborts on Ctrl-C and its kin, in place of dying, so that containers are removed first. */
export function interruption(): AbortSignal {
  const controller = new AbortController();
  for (const name of ['SIGINT', 'SIGTERM', 'SIGHUP']) process.on(name, () => controller.abort(name));
  return controller.signal;
}
