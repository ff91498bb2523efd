// The life of one container's sidecar: it listens before the container is created, and ends when that does.

import { writeSync } from 'node:fs';
import { resolve } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { messageOf } from '../oci/refusal.js';
import { discard, readAll } from '../system/files.js';
import { machine } from '../system/machine.js';
import { startTimeOf } from '../system/proc.js';
import type { State } from '../system/runtime.js';
import { stateOf } from '../system/runtime.js';
import { listen } from './api-filter/listen.js';
import { type Orders, READY } from './start.js';

const LINES_A_MINUTE = 60;

/** The container decides how often it is refused, and must not fill the host's disk that way. */
function bounded(log: (reason: string) => void): (reason: string) => void {
  let count = 0;
  setInterval(() => {
    count = 0;
  }, 60_000);
  return (reason) => {
    if (++count > LINES_A_MINUTE) return;
    log(count < LINES_A_MINUTE ? reason : `${reason} (further refusals in this minute are not logged)`);
  };
}

/** The container once it is there, or nothing if its creator has ended without leaving one. */
async function awaitContainer({ id, runtime, creator }: Orders): Promise<State | undefined> {
  const born = startTimeOf(creator);
  const since = Number(startTimeOf(process.pid));
  for (let pause = 40; ; pause = Math.min(pause * 1.5, 500)) {
    await sleep(pause);
    const isCreating = born !== undefined && startTimeOf(creator) === born;
    const state = await stateOf(id, runtime).catch(() => undefined);
    // An older container with this id is the reason that creating ours fails.
    const isOurs = state && state.status !== 'creating' && Number(startTimeOf(state.pid)) >= since;
    if (isOurs) return state;
    if (!isCreating) return undefined;
  }
}

export async function runSidecar(report: (orders: Orders, reason: string) => void): Promise<never> {
  const given: Orders = JSON.parse(machine.decode(readAll(0, 'stdin')));
  const caller = process.cwd();
  const orders = { ...given, log: { ...given.log, path: given.log.path && resolve(given.log.path) } };
  const claimed: string[] = [];
  const release = () => claimed.splice(0).forEach(discard);
  process.on('exit', release).on('SIGTERM', () => process.exit(0));
  try {
    process.chdir(orders.folder);
    const log = bounded((reason) => report(orders, reason));
    for (const socket of orders.sockets) {
      await listen(socket, orders.rules, log);
      claimed.push(socket[1]);
    }
    // The runtime's path and its --root may be relative to where the caller stood.
    process.chdir(caller);
    writeSync(1, READY);
  } catch (error) {
    writeSync(1, messageOf(error));
    process.exit(1);
  }

  const state = await awaitContainer(orders);
  // The container's mount keeps the socket alive without a name, so nothing is left if we are killed.
  release();
  process.chdir('/');
  const born = state && startTimeOf(state.pid);
  while (born && startTimeOf(state.pid) === born) await sleep(200);
  process.exit(0);
}
