// The watcher's life: it loads the probe, serves until a signal comes, and cleans up.

import { chmodSync, rmSync } from 'node:fs';
import { setPriority } from 'node:os';
import { type Logger, pino } from 'pino';
import { messageOf, orNothing, Refusal } from '../../core/oci/refusal.js';
import { SPOOL } from '../../runtime/sidecar/watch-files.js';
import { loadPolicy } from '../../runtime/wrapper/policy-file.js';
import { errorExcerpt } from '../../system/children.js';
import { makeFolder } from '../../system/files.js';
import { exists } from '../../system/lookup.js';
import { ticksNow } from '../container.js';
import { WATCHER_SOCKET } from '../control.js';
import { STATE_FOLDER } from '../folders.js';
import { PodEvents } from '../kubernetes/events.js';
import { Probe, whyNoProbe } from '../probe.js';
import { Outputs } from '../reporting/outputs.js';
import { probeOfRoot, tellRoot } from '../rootless/from-root.js';
import { Users } from '../rootless/users.js';
import { Store } from '../store.js';
import { Histories } from './histories.js';
import { becomeOnlyWatcher, takeTurns } from './turns.js';
import { Watcher } from './watcher.js';

const NICENESS = -5;

/** Only a watcher in a cluster pays for loading TLS. */
async function podEvents(account: string, outputs: Outputs, log: Logger): Promise<PodEvents> {
  const { KubernetesApi } = await import('../kubernetes/api.js');
  return new PodEvents(new KubernetesApi(account), (error) => {
    outputs.metrics?.lost('kubernetes', 1);
    if (error) log.error({ reason: messageOf(error) }, 'an event could not be sent');
  });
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
  const began = ticksNow();
  watcher.users = new Users(probe, began, outputs, log);
  watcher.begin(probe, began);
  const failure = await takeTurns({ watcher, probe, histories, policy, log }, signal);
  scraped?.close().closeAllConnections();
  await watcher.users.end();
  await probe.end();
  rmSync(SPOOL, { recursive: true, force: true });
  if (failure !== undefined) throw new Refusal(`the probe has ended${errorExcerpt(failure)}. Start the watcher again`);
  log.info('stopped');
}

/** The part that root's watcher starts as a user, for that user's rootless containers. */
export async function watchAsUser(signal: AbortSignal): Promise<void> {
  if (!process.geteuid?.()) throw new Refusal("--for-user is for root's watcher to start. Leave it out");
  await becomeOnlyWatcher();
  const log = pino({ enabled: false });
  const [histories, policy] = [new Histories(new Store(`${STATE_FOLDER}/history`), log), await loadPolicy()];
  const watcher = new Watcher(histories, policy, [], log, new Outputs(log, (event) => tellRoot({ event })));
  const probe = await probeOfRoot(watcher);
  watcher.begin(probe, probe.began);
  // The socket goes when the user's last session ends.
  await takeTurns({ watcher, probe, histories, policy, log, isOver: () => !exists(WATCHER_SOCKET) }, signal);
  await probe.end();
}
