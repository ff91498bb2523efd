import { chmodSync, mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { basename } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { execa } from 'execa';
import { DETACHED, type Ended } from '../system/children.js';
import { ownLauncher } from '../system/programs.js';

const KEPT_OUTPUT = 4096;

/** One container in a folder of its own, which holds its bundle and the runtime's state. */
export class Throwaway {
  readonly folder = mkdtempSync(`${tmpdir()}/entitle-`);
  readonly id = basename(this.folder);
  /** The wrapper, to be followed by a command. */
  readonly wrapper: string[];
  /** The end of all that it has printed so far. */
  output = '';
  #running?: Promise<Ended>;

  constructor(launcher = ownLauncher()) {
    this.wrapper = [launcher, '--root', `${this.folder}/state`];
    // A user namespace's root must reach the root filesystem.
    chmodSync(this.folder, 0o711);
  }

  run(before: readonly string[] = [], env?: Record<string, string>): Promise<Ended> {
    const [program = '', ...args] = [...before, ...this.wrapper, 'run', '--bundle', this.folder, this.id];
    const child = execa(program, args, { ...DETACHED, cwd: this.folder, env, buffer: false });
    child.all.on('data', (chunk) => {
      this.output = (this.output + chunk).slice(-KEPT_OUTPUT);
    });
    this.#running = child.then(({ exitCode, originalMessage = '' }) => ({
      exitCode,
      output: this.output || originalMessage,
    }));
    return this.#running;
  }

  call(...args: string[]) {
    const [launcher = '', ...flags] = this.wrapper;
    return execa(launcher, [...flags, ...args], DETACHED);
  }

  async stop(): Promise<void> {
    // Until the runtime ends: it may not have created the container yet, and killing it there would leave half of one.
    for (let ended = !this.#running; !ended; ) {
      await this.call('delete', '--force', this.id);
      ended = Boolean(await Promise.race([this.#running, sleep(100)]));
    }
  }

  async remove(): Promise<void> {
    await this.stop();
    rmSync(this.folder, { recursive: true, force: true });
  }
}
