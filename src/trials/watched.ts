// Starting a throw-away container with the tracer on it from its first instruction.

import { mkdirSync, rmSync, writeFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Denied } from '../sidecar/orders.js';
import { DENIED_FILE, GO_FILE, PAUSED_FILE, watchFolder } from '../sidecar/watch.js';
import { isRootless, kernelText } from '../system/proc.js';
import type { State } from '../system/runtime.js';
import { type Tracing, trace } from '../watch/strace.js';
import { findLive } from '../workloads/running.js';
import { type Entitled, entitlementsOf } from '../wrapper/container.js';
import type { Instance } from './runnable.js';

export interface Watch {
  /** Why the container did not start, if it did not. */
  refusal?: string;
  isTraced: boolean;
  /** What its sidecar and its packet filter have refused so far. */
  denied(): Denied[];
  end(): Promise<void>;
}

/** Asks the wrapper and the sidecar to tell us of a container. Only root can. */
export function openWatch(id: string): Pick<Watch, 'denied'> & { close(): void } {
  const folder = watchFolder(id);
  if (!isRootless()) mkdirSync(folder, { recursive: true, mode: 0o700 });
  return {
    denied: () =>
      kernelText(`${folder}/${DENIED_FILE}`)
        .split('\n')
        .filter(Boolean)
        .map((line) => JSON.parse(line)),
    close: () => isRootless() || rmSync(folder, { recursive: true, force: true }),
  };
}

/** The state that the hook writes, unless the start ends first, as it does on another machine. */
async function pausedState(id: string, starting: Promise<unknown>): Promise<State | undefined> {
  let isOver = false;
  const note = () => {
    isOver = true;
  };
  starting.then(note, note);
  for (; !isOver; await sleep(5)) {
    const text = kernelText(`${watchFolder(id)}/${PAUSED_FILE}`);
    if (text) return JSON.parse(text);
  }
  return undefined;
}

/** `created` hears of the container while its bundle is still there. */
export async function startWatched(
  instance: Instance,
  tracing: Tracing,
  created: (container: Entitled) => void,
): Promise<Watch> {
  const { id } = instance;
  const channel = openWatch(id);
  const release = () => isRootless() || writeFileSync(`${watchFolder(id)}/${GO_FILE}`, '');
  let endTrace: (() => Promise<void>) | undefined;
  let denied: Denied[] | undefined;
  const end = async () => {
    await endTrace?.();
    denied ??= channel.denied();
    channel.close();
  };
  const attach = async (state: State | undefined) => {
    if (!state) return;
    created(entitlementsOf(state) ?? { state, record: { version: 1, entitlements: [], edits: [] } });
    endTrace = await trace([state.pid], tracing);
  };

  let starting: Promise<string | undefined> | undefined;
  try {
    if (instance.hold) {
      release();
      const refusal = await instance.hold();
      if (!refusal) await attach((await findLive(id))?.state);
      starting = refusal ? Promise.resolve(refusal) : instance.start();
    } else {
      starting = instance.start();
      await attach(await pausedState(id, starting));
      release();
    }
    return { refusal: await starting, isTraced: Boolean(endTrace), denied: () => denied ?? channel.denied(), end };
  } catch (error) {
    await end();
    await starting?.catch(() => {});
    throw error;
  }
}
