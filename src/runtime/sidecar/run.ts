// The life of one container's sidecar: it listens before the container starts, and ends when that does.
import { writeSync } from 'node:fs';
import type { Server } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { messageOf, printable } from '../../core/oci/refusal.js';
import { discard, readAll } from '../../system/files.js';
import { machine } from '../../system/machine.js';
import { startTimeOf } from '../../system/proc.js';
import { type State, stateOf } from '../../system/runtime.js';
import { bounded } from './bounded.js';
import { type ApiFilterConfig, type Denied, HAND_OVER, READY, type Report, type SidecarConfig } from './config.js';

/** The container once it is there, or nothing if its creator has ended without leaving one. */
async function awaitContainer(
  id: string,
  { runtime, creator }: ApiFilterConfig,
  since: number,
): Promise<State | undefined> {
  const born = startTimeOf(creator);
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

/** Starts the API filter. `claimed` gets each name in the bundle that is ours to remove. */
async function startFilters(
  config: SidecarConfig,
  api: ApiFilterConfig,
  log: (denied: Denied) => void,
  claimed: string[],
) {
  const { filterServer } = await import('./api-filter/server.js');
  const [{ handOverServer }, { listenLike }] = await Promise.all([import('./hand-over.js'), import('./listen.js')]);
  const caller = process.cwd();
  process.chdir(config.folder);
  const servers: Server[] = [];
  for (const [index, [engine, path]] of api.sockets.entries()) {
    const server = filterServer(engine, api.rules, log);
    if (config.held) server.listen({ fd: 3 + index });
    else await listenLike(engine, server, path);
    servers.push(server);
    if (!process.env.AGAIN) claimed.push(path);
  }
  if (config.awaitsHook && !config.held) {
    const path = `${config.folder}/${HAND_OVER}`;
    const leave = (isTaken: boolean) => {
      if (isTaken) claimed.splice(0, servers.length);
      process.exit(0);
    };
    await listenLike(undefined, handOverServer(config, servers, leave), path);
    claimed.push(path);
  }
  // The runtime's path and its --root may be relative to where the caller stood.
  process.chdir(caller);
}

export async function runSidecar(report: Report): Promise<never> {
  const config: SidecarConfig = JSON.parse(machine.decode(readAll(0, 'stdin')));
  const { id, api, held } = config;
  const claimed: string[] = [];
  const release = () => claimed.splice(0).forEach(discard);
  process.on('exit', release).on('SIGTERM', () => process.exit(1));
  const log = bounded((denied) => report(config, denied));
  try {
    if (api) await startFilters(config, api, log, claimed);
    if (held) await (await import('./egress/serve.js')).serveEgress(held, log);
    writeSync(1, `${READY}\n`);
  } catch (error) {
    writeSync(1, `${printable(messageOf(error))}\n`);
    // After a first start that fails there is no container, and so nothing to start again for.
    process.exit(process.env.AGAIN ? 1 : 0);
  }

  const since = Number(startTimeOf(held?.pid ?? process.pid));
  const pid = api ? (await awaitContainer(id, api, since))?.pid : held?.pid;
  // The container's mount keeps the socket alive without a name, so nothing is left if we are killed.
  release();
  process.chdir('/');
  const born = pid && startTimeOf(pid);
  while (born && startTimeOf(pid) === born) await sleep(200);
  process.exit(0);
}
