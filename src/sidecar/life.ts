// The life of one container's API filter: it listens before the container is created, and ends when that does.
import { once } from 'node:events';
import { lchownSync, linkSync, statSync, writeSync } from 'node:fs';
import { connect } from 'node:net';
import { basename, resolve } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { messageOf, Refusal } from '../oci/refusal.js';
import { cannot, codeOf, discard, readAll, temporaryFor } from '../system/files.js';
import { isRootless, startTimeOf } from '../system/proc.js';
import { audit } from '../wrapper/audit.js';
import { type State, stateOf } from '../wrapper/container.js';
import { reportNote } from '../wrapper/report.js';
import { filterServer } from './api-filter/server.js';
import { type FilterOrders, READY } from './start.js';

const LINES_A_MINUTE = 60;
const PATIENCE_MS = 60_000;

/** The container decides how often it is refused, and must not fill the host's disk that way. */
function refusalLog({ id, folder, log, auditLog }: FilterOrders): (reason: string) => void {
  let count = 0;
  setInterval(() => {
    count = 0;
  }, 60_000);
  return (reason) => {
    if (++count > LINES_A_MINUTE) return;
    const text = count < LINES_A_MINUTE ? reason : `${reason} (further refusals in this minute are not logged)`;
    if (auditLog) audit(auditLog, { command: 'api', container: id, bundle: folder }, text).catch(() => {});
    if (log.path || !auditLog) reportNote(log, 'warning', text);
  };
}

async function isListening(path: string): Promise<boolean> {
  const probe = connect(path);
  try {
    await once(probe, 'connect');
    return true;
  } catch (error) {
    return codeOf(error) !== 'ECONNREFUSED' && codeOf(error) !== 'ENOTSOCK';
  } finally {
    probe.destroy();
  }
}

/** Starts from one bundle share the socket's name, so each waits until the one before has been mounted. */
async function claim(temporary: string, name: string): Promise<void> {
  for (const deadline = Date.now() + PATIENCE_MS; Date.now() < deadline; await sleep(20)) {
    try {
      return linkSync(temporary, name);
    } catch (error) {
      if (codeOf(error) !== 'EEXIST') throw error;
      if (!(await isListening(name))) discard(name);
    }
  }
  throw new Refusal('another container is still being created from this bundle. Try again when it has started');
}

async function listen([engine, path]: [string, string], orders: FilterOrders, log: (reason: string) => void) {
  const stats = statSync(engine, { throwIfNoEntry: false });
  if (!stats?.isSocket()) throw new Refusal(`${engine} is not a socket. Start the engine, or correct the mount`);
  // Named from inside the bundle, whose path is often too long for a socket's address.
  const temporary = temporaryFor(basename(path));
  try {
    // The same users may connect as could to the engine's own socket. A chmod afterwards would follow a symlink.
    process.umask(~stats.mode & 0o777);
    const listening = once(filterServer(engine, orders.rules, log).listen(temporary), 'listening');
    await listening.finally(() => process.umask(0o022));
    if (!isRootless()) lchownSync(temporary, stats.uid, stats.gid);
    await claim(temporary, basename(path));
  } catch (error) {
    throw cannot('listen on', path, error);
  } finally {
    discard(temporary);
  }
}

/** The container once it is there, or nothing if its creator has ended without leaving one. */
async function awaitContainer({ id, runtime, creator }: FilterOrders): Promise<State | undefined> {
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

export async function runFilter(): Promise<never> {
  const given: FilterOrders = JSON.parse(readAll(0, 'stdin').toString());
  const caller = process.cwd();
  const orders = { ...given, log: { ...given.log, path: given.log.path && resolve(given.log.path) } };
  const claimed: string[] = [];
  const release = () => claimed.splice(0).forEach(discard);
  process.on('exit', release).on('SIGTERM', () => process.exit(0));
  try {
    process.chdir(orders.folder);
    const log = refusalLog(orders);
    for (const socket of orders.sockets) {
      await listen(socket, orders, log);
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
