// Watching one container for a while, with the probe or else with strace.
import { mkdirSync, rmSync, writeFileSync } from 'node:fs';
import { isRefusal, Refusal } from '../core/oci/refusal.js';
import type { ObservedAccess } from '../evidence/use.js';
import type { Denied } from '../runtime/sidecar/config.js';
import { DENIED_FILE, GO_FILE, watchFolder } from '../runtime/sidecar/watch-files.js';
import { isRootless, kernelText } from '../system/proc.js';
import type { WatchedContainer } from './container.js';
import { isCgroupOf } from './identity.js';
import { Probe, whyNoProbe } from './probe.js';
import { Recorder } from './recorder.js';
import { whyNoTracing } from './strace.js';
import { followWithStrace } from './strace-events.js';

export interface Observation {
  recorder: Recorder;
  /** Whether uses of capabilities, and the processes of an exec, are seen. */
  isComplete: boolean;
  /** Reports what is left, and gives what could not be seen. */
  end(): Promise<string[]>;
}

/** `needsRoot`: the container is root's, and we are not. */
export const whyNotObservable = (needsRoot: boolean) => whyNoProbe() && whyNoTracing(needsRoot);

/** Asks the wrapper and the sidecar to tell us of a container. Only root can. */
export function openChannel(id: string) {
  const folder = watchFolder(id);
  if (!isRootless()) mkdirSync(folder, { recursive: true, mode: 0o700 });
  return {
    denied: (): Denied[] =>
      kernelText(`${folder}/${DENIED_FILE}`)
        .split('\n')
        .filter(Boolean)
        .map((line) => JSON.parse(line)),
    /** Lets a start that waits for us go on, and any later one. */
    release: () => isRootless() || writeFileSync(`${folder}/${GO_FILE}`, ''),
    close: () => isRootless() || rmSync(folder, { recursive: true, force: true }),
  };
}

const lossOf = (count: number) => (count ? [`${count} events, which came faster than they could be taken`] : []);

async function withProbe(id: string, recorder: Recorder): Promise<() => Promise<string[]>> {
  const { container } = recorder;
  const isOwn = isCgroupOf(id, container.state.pid);
  const cgroups = new Set<string>();
  let lost = 0;
  let probe: Probe | undefined;
  probe = await Probe.start({
    arrived: (cgroup, path) => (path && isOwn(path) ? cgroups.add(cgroup) : probe?.ignore(cgroup)),
    saw: (cgroup, event) => cgroups.has(cgroup) && recorder.see(container.translated(event)),
    lost(cgroup, count) {
      if (cgroups.has(cgroup)) lost += count;
    },
    caughtUp: () => recorder.settle(),
  });
  let isCut = false;
  void probe.ended.then(() => {
    isCut = true;
  });
  return async () => {
    const cut = isCut ? ['what happened after the probe ended early'] : [];
    await probe.end();
    return [...cut, ...lossOf(lost + recorder.takeDropped())];
  };
}

async function withStrace(recorder: Recorder, isFromStart: boolean, reason: string): Promise<() => Promise<string[]>> {
  const lack = whyNoTracing(false);
  if (lack) throw new Refusal(`${reason}. Without it, ${lack}`);
  const end = await followWithStrace(recorder.container, isFromStart);
  const timer = setInterval(() => recorder.settle(), 200);
  return async () => {
    clearInterval(timer);
    const { events, lost } = await end();
    events.forEach(recorder.see);
    const born = isFromStart ? '' : ', and any that was born as the watching began';
    return [`the processes of an exec or a health check${born}, as strace had to be used: ${reason}`, ...lossOf(lost)];
  };
}

/** Returns once the container is being watched. */
export async function observe(
  id: string,
  container: WatchedContainer,
  isFromStart: boolean,
  report: (observed: ObservedAccess) => void,
): Promise<Observation> {
  let isComplete = true;
  let recorder = new Recorder(container, { isFromStart, seesCapabilities: true }, report);
  const stop = await withProbe(id, recorder).catch((error) => {
    if (!isRefusal(error)) throw error;
    isComplete = false;
    recorder = new Recorder(container, { isFromStart, seesCapabilities: false }, report);
    return withStrace(recorder, isFromStart, error.message);
  });
  async function end() {
    const unseen = await stop();
    recorder.settle(true);
    await recorder.readLog();
    return unseen;
  }
  return { recorder, isComplete, end };
}
