// What a watcher does until it ends: it answers other commands, follows the policy, and saves from time to time.
import { once } from 'node:events';
import { createServer, type Socket } from 'node:net';
import { createInterface } from 'node:readline';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Logger } from 'pino';
import { caught, messageOf, Refusal } from '../../core/oci/refusal.js';
import type { Policy } from '../../core/policy/policy.js';
import { discard } from '../../system/files.js';
import { askWatcher, type Reply, type Request, WATCHER_SOCKET } from '../control.js';
import { lockHistories } from '../lock.js';
import type { ProbeLike } from '../probe.js';
import { type Histories, SAVE_MS } from './histories.js';
import { policyChanges } from './policy-changes.js';
import type { Watcher } from './watcher.js';

const TICK_MS = 500;
const PRUNE_MS = 60_000;

async function listen(answer: (request: Request) => Promise<Reply>, log: Logger) {
  const serve = async (socket: Socket) => {
    const [line] = await once(createInterface(socket), 'line');
    socket.end(JSON.stringify(await answer(JSON.parse(line))));
  };
  const server = createServer((socket) => {
    socket.on('error', () => {}).unref();
    serve(socket).catch((error) => {
      log.error({ reason: messageOf(error) }, 'a request failed');
      socket.destroy();
    });
  });
  discard(WATCHER_SOCKET);
  const umask = process.umask(0o177);
  await once(server.listen(WATCHER_SOCKET), 'listening').finally(() => process.umask(umask));
  return server;
}

/** A command that forgets a history has the lock for a moment. The watcher of an earlier release has only its socket. */
export async function becomeOnlyWatcher(): Promise<void> {
  for (let tries = 0; tries < 5 && !(await askWatcher()); tries++) {
    if (await lockHistories()) return;
    await sleep(200);
  }
  throw new Refusal('a watcher runs on this host already, and one sees every container. Stop that one first');
}

interface Watching {
  watcher: Watcher;
  probe: ProbeLike;
  histories: Histories;
  policy: Policy;
  log: Logger;
  isOver?(): boolean;
}

/** Gives what the probe said, if that ended first. */
export async function takeTurns(
  { watcher, probe, histories, policy, log, isOver }: Watching,
  signal: AbortSignal,
): Promise<string | undefined> {
  const isLight = probe.gaps.includes('light') || undefined;
  // One turn at a time, as each reads and writes the same histories.
  let turn: Promise<unknown> = Promise.resolve();
  const inTurn = <T>(work: () => Promise<T>) => {
    const own = turn.then(work);
    turn = own.catch(() => {});
    return own;
  };
  const server = await listen(
    ({ forget = [], flushesEvents, until = Number.POSITIVE_INFINITY }) =>
      inTurn(async () => {
        await watcher.settle(true);
        histories.save(true);
        if (flushesEvents) watcher.flushEvents();
        const unforgotten = forget.map((workload) =>
          Date.now() > until
            ? 'the watcher was too busy. Try again'
            : (caught(() => histories.forget(workload)).refusal ?? null),
        );
        const { containers } = watcher;
        return { pid: process.pid, hook: probe.hook, isLight, containers, unsaved: histories.unsaved, unforgotten };
      }),
    log,
  );
  log.info({ hook: probe.hook, isLight }, 'watching');

  let death: string | undefined;
  void probe.ended.then((errors) => {
    death = errors;
  });
  const changedPolicy = policyChanges(policy, log);
  for (
    let [saved, pruned] = [0, 0];
    !signal.aborted && death === undefined && !isOver?.();
    await sleep(TICK_MS, undefined, { signal }).catch(() => {})
  ) {
    await inTurn(() => watcher.settle(false));
    const changed = await changedPolicy();
    if (changed) watcher.usePolicy(changed);
    if (Date.now() - saved < SAVE_MS) continue;
    saved = Date.now();
    await inTurn(async () => histories.save(false));
    if (saved - pruned < PRUNE_MS) continue;
    pruned = saved;
    histories.prune();
    watcher.prune();
  }
  const failure = death;
  server.close();
  await inTurn(async () => {
    await watcher.settle(true);
    histories.save(true);
    watcher.flushEvents();
  });
  return failure;
}
