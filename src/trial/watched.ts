// Starting a throw-away container that is watched from its first instruction.

import { setTimeout as sleep } from 'node:timers/promises';
import { lazy } from '../core/oci/lazy.js';
import type { Target } from '../core/plan/preview.js';
import { collector } from '../evidence/collector.js';
import type { HistoryWriter } from '../evidence/history.js';
import { PAUSED_FILE, watchFolder } from '../runtime/sidecar/watch-files.js';
import { kernelText } from '../system/proc.js';
import type { State } from '../system/runtime.js';
import { WatchedContainer } from '../watcher/container.js';
import { type Observation, observe, openChannel } from '../watcher/observe.js';
import { findLive } from '../workload/running.js';
import type { Instance } from './runnable.js';

export interface Watch {
  /** Why the container did not start, if it did not. */
  refusal?: string;
  /** Missing where it could not be watched, as on another machine. */
  observation?: Observation;
  /** As an observation's, and it may be called again. */
  end: Observation['end'];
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

/** `writer` gets all that the container does. */
export async function startWatched(instance: Instance, target: Target, writer: HistoryWriter): Promise<Watch> {
  const { id } = instance;
  const channel = openChannel(id);
  const { release } = channel;
  let container: WatchedContainer | undefined;
  let observation: Observation | undefined;
  const end = lazy(async () => {
    const missed = (await observation?.end()) ?? { unseen: [], hasLosses: false };
    for (const denied of channel.denied()) observation?.recorder.refused(denied);
    channel.close();
    container?.close();
    return missed;
  });
  const attach = async (state: State | undefined) => {
    if (!state) return;
    container = new WatchedContainer(state, true);
    observation = await observe(id, container, true, collector(container.edits(target), writer));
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
    return { refusal: await starting, observation, end };
  } catch (error) {
    await end();
    await starting?.catch(() => {});
    throw error;
  }
}
