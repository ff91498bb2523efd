// The watcher's life: it loads the probe, answers other commands, saves from time to time, and ends on a signal.

import { once } from 'node:events';
import { chmodSync, rmSync } from 'node:fs';
import { createServer, type Socket } from 'node:net';
import { setPriority } from 'node:os';
import { createInterface } from 'node:readline';
import { setTimeout as sleep } from 'node:timers/promises';
import { type Logger, pino } from 'pino';
import { caught, messageOf, orNothing, Refusal } from '../../core/oci/refusal.js';
import { SPOOL } from '../../runtime/sidecar/watch-files.js';
import { loadPolicy } from '../../runtime/wrapper/policy-file.js';
import { errorExcerpt } from '../../system/children.js';
import { discard, makeFolder } from '../../system/files.js';
import { askWatcher, type Reply, type Request, WATCHER_SOCKET } from '../control.js';
import { PodEvents } from '../kubernetes/events.js';
import { lockHistories } from '../lock.js';
import { Probe, whyNoProbe } from '../probe.js';
import { Outputs } from '../reporting/outputs.js';
import { Store } from '../store.js';
import { Histories, SAVE_MS } from './histories.js';
import { policyChanges } from './policy-changes.js';
import { Watcher } from './watcher.js';

const TICK_MS = 500;
const PRUNE_MS = 60_000;
const NICENESS = -5;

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

/** Only a watcher in a cluster pays for loading TLS. */
async function podEvents(account: string, outputs: Outputs, log: Logger): Promise<PodEvents> {
  const { KubernetesApi } = await import('../kubernetes/api.js');
  return new PodEvents(new KubernetesApi(account), (error) => {
    outputs.metrics?.lost('kubernetes', 1);
    if (error) log.error({ reason: messageOf(error) }, 'an event could not be sent');
  });
}

/** A command that forgets a history has the lock for a moment. The watcher of an earlier release has only its socket. */
async function becomeOnlyWatcher(): Promise<void> {
  for (let tries = 0; tries < 5 && !(await askWatcher()); tries++) {
    if (await lockHistories()) return;
    await sleep(200);
  }
  throw new Refusal('a watcher runs on this host already, and one sees every container. Stop that one first');
}

export interface WatchOptions {
  /** Runtimes' state folders besides the usual ones. */
  roots: readonly string[];
  /** With the folder of a service account, pods get events. */
  account?: string;
  /** The hooks for capabilities to try, in place of all. */
  hooks?: readonly string[];
  isLight?: boolean;
  /** Where to serve metrics. */
  metrics?: { host?: string; port: number };
}

/** Runs until `signal` aborts. */
export async function watchHost(options: WatchOptions, signal: AbortSignal): Promise<void> {
  const { roots, account, hooks, isLight, metrics } = options;
  const lack = whyNoProbe();
  if (lack) throw new Refusal(lack);
  await becomeOnlyWatcher();
  // A short container can be identified only for a tenth of a second, which a busy host must not make us miss.
  orNothing(() => setPriority(NICENESS));
  const log = pino(
    { base: undefined, timestamp: pino.stdTimeFunctions.isoTime, formatters: { level: (level) => ({ level }) } },
    process.stdout,
  );
  const histories = new Histories(new Store(), log);
  const [outputs, policy] = [new Outputs(log), await loadPolicy()];
  if (account !== undefined) outputs.pods = await podEvents(account, outputs, log);
  if (metrics) outputs.metrics = new (await import('../reporting/metrics.js')).Metrics();
  const watcher = new Watcher(histories, policy, roots, log, outputs);
  const scraped = metrics && (await outputs.metrics?.serve(metrics, () => watcher.census()))?.unref();
  const probe = await Probe.start(watcher, hooks, isLight);
  makeFolder(SPOOL, 0o700);
  chmodSync(SPOOL, 0o700);
  watcher.begin(probe);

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
    !signal.aborted && death === undefined;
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
  scraped?.close().closeAllConnections();
  await inTurn(async () => {
    await watcher.settle(true);
    histories.save(true);
    watcher.flushEvents();
  });
  await probe.end();
  rmSync(SPOOL, { recursive: true, force: true });
  if (failure !== undefined) throw new Refusal(`the probe has ended${errorExcerpt(failure)}. Start the watcher again`);
  log.info('stopped');
}
