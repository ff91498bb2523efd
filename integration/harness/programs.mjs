import { existsSync } from 'node:fs';
import { resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { execa } from 'execa';

export const PROJECT = resolve(fileURLToPath(import.meta.url), '../../..');

/** The standalone build, as the packages ship it. `TEST_BIN=bin` runs the same tests on sh and Node. */
export const BIN = resolve(PROJECT, process.env.TEST_BIN ?? 'release/bin');
export const WRAPPER = `${BIN}/entitled-runc`;
export const ENTITLE = `${BIN}/entitle`;
export const isStandalone = existsSync(`${BIN}/../libexec`);

export const isRoot = process.geteuid() === 0;

const FOLDERS = ['/usr/sbin', '/usr/bin', '/sbin', '/bin', ...(process.env.PATH ?? '').split(':')];
export const PATH = FOLDERS.join(':');

export const which = (name) => FOLDERS.map((folder) => `${folder}/${name}`).find(existsSync);

/** Debian 13's copy of a program that the tests do not install on this machine. */
export const standIn = (name) => `${process.env.TEST_STAND_INS}/${name}`;

export const isCrun = process.env.TEST_RUNTIME === 'crun';

/** The real runtime behind the wrapper. */
export const RUNTIME = isCrun ? standIn('crun') : which('runc');

/** Runs a program with a clean environment, and returns how it ended whatever that was. */
export function run([program, ...args], { env, ...options } = {}) {
  return execa(program, args, {
    reject: false,
    extendEnv: false,
    ...(options.input === undefined && !options.stdio && { stdin: 'ignore' }),
    env: { PATH, ENTITLED_RUNC_NODE: process.execPath, ...(isCrun && { ENTITLED_RUNC_RUNTIME: RUNTIME }), ...env },
    ...options,
  });
}

/** For a step that a test only relies on: its output, or a failure with all that it said. */
export const must = async (command, options) => (await run(command, { ...options, reject: true })).stdout;

/** Asks until the answer is true, and returns it. */
export async function until(what, ask, seconds = 60) {
  for (const deadline = Date.now() + seconds * 1000; Date.now() < deadline; ) {
    const answer = await ask();
    if (answer) return answer;
    await new Promise((done) => setTimeout(done, 50));
  }
  throw new Error(`gave up waiting for ${what} after ${seconds} s`);
}
