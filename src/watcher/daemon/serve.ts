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
import { Store } from '../store.js';
import { Histories, SAVE_MS } from './histories.js';
import { Watcher } from './watcher.js';

const TICK_MS = 500;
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
async function podEvents(account: string, log: Logger): Promise<PodEvents> {
  const { KubernetesApi } = await import('../kubernetes/api.js');
  return new PodEvents(new KubernetesApi(account), (error) =>
    log.error({ reason: messageOf(error) }, 'an event could not be sent'),
  );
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
}

/** Runs until `signal` aborts. */
export async function watchHost({ roots, account, hooks }: WatchOptions, signal: AbortSignal): Promise<void> {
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
  const events = account === undefined ? undefined : await podEvents(account, log);
  const watcher = new Watcher(histories, await loadPolicy(), roots, log, events);
  const probe = await Probe.start(watcher, hooks);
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
    ({ forget = [], until = Number.POSITIVE_INFINITY }) =>
      inTurn(async () => {
        await watcher.settle(true);
        histories.save(true);
        const unforgotten = forget.map((workload) =>
          Date.now() > until
            ? 'the watcher was too busy. Try again'
            : (caught(() => histories.forget(workload)).refusal ?? null),
        );
        const { containers } = watcher;
        return { pid: process.pid, hook: probe.hook, containers, unsaved: histories.unsaved, unforgotten };
      }),
    log,
  );
  log.info({ hook: probe.hook }, 'watching');

  let death: string | undefined;
  void probe.ended.then((errors) => {
    death = errors;
  });
  for (
    let saved = 0;
    !signal.aborted && death === undefined;
    await sleep(TICK_MS, undefined, { signal }).catch(() => {})
  ) {
    await inTurn(() => watcher.settle(false));
    if (Date.now() - saved < SAVE_MS) continue;
    saved = Date.now();
    await inTurn(async () => histories.save(false));
    // A policy that has become unreadable stops new containers by itself, and the last good one still names the old ones.
    watcher.policy = await loadPolicy().catch(() => watcher.policy);
  }
  const failure = death;
  server.close();
  await inTurn(async () => {
    await watcher.settle(true);
    histories.save(true);
  });
  await probe.end();
  rmSync(SPOOL, { recursive: true, force: true });
  if (failure !== undefined) throw new Refusal(`the probe has ended${errorExcerpt(failure)}. Start the watcher again`);
  log.info('stopped');
}
