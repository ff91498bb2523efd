// Watching one container for a while, with the probe or else with strace.
import { mkdirSync, rmSync, writeFileSync } from 'node:fs';
import { lazy } from '../core/oci/lazy.js';
import { isRefusal, Refusal } from '../core/oci/refusal.js';
import { ALL_GAPS, describeGap, hidesCalls } from '../evidence/gaps.js';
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
  /** Reports what is left. It gives what could not be seen, and whether a write may be among that. */
  end(): Promise<{ unseen: string[]; hasLosses: boolean }>;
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

/** How an observer stops. It gives what it could not see, and how many events it had no room for. */
type Stop = () => Promise<{ unseen: string[]; lost: number }>;

interface Observer {
  recorder: Recorder;
  isComplete: boolean;
  stop: Stop;
}

async function withProbe(
  id: string,
  container: WatchedContainer,
  record: (seesCapabilities: boolean) => Recorder,
): Promise<Observer> {
  const isOwn = isCgroupOf(id, container.state.pid);
  const cgroups = new Set<string>();
  let lost = 0;
  let probe: Probe | undefined;
  const recorder = lazy(() => record(probe?.seesCapabilities ?? true));
  probe = await Probe.start({
    arrived: (cgroup, path) => (path && isOwn(path) ? cgroups.add(cgroup) : probe?.ignore(cgroup)),
    saw: (cgroup, event) => cgroups.has(cgroup) && recorder().see(container.translated(event)),
    lost(cgroup, count) {
      if (cgroups.has(cgroup)) lost += count;
    },
    caughtUp: () => probe && recorder().settle(),
  });
  let isCut = false;
  void probe.ended.then(() => {
    isCut = true;
  });
  const stop: Stop = async () => {
    const unseen = isCut ? ['what happened after the probe ended early'] : [];
    await probe.end();
    return { unseen: probe.seesCapabilities ? unseen : [...unseen, describeGap('capability', 1)], lost };
  };
  return { recorder: recorder(), isComplete: probe.seesCapabilities, stop };
}

async function withStrace(recorder: Recorder, isFromStart: boolean, reason: string): Promise<Observer> {
  const lack = whyNoTracing(false);
  if (lack) throw new Refusal(`${reason}. Without it, ${lack}`);
  const end = await followWithStrace(recorder.container, isFromStart);
  const timer = setInterval(() => recorder.settle(), 200);
  const stop: Stop = async () => {
    clearInterval(timer);
    const { events, lost } = await end();
    // One at a time, as each may wait only so long for those before it.
    for (const event of events) {
      recorder.see(event);
      await recorder.caughtUp();
    }
    const born = isFromStart ? '' : ', and any that was born as the watching began';
    return { unseen: [`the processes of an exec or a health check${born}, as strace had to be used: ${reason}`], lost };
  };
  return { recorder, isComplete: false, stop };
}

/** Returns once the container is being watched. */
export async function observe(
  id: string,
  container: WatchedContainer,
  isFromStart: boolean,
  report: (observed: ObservedAccess) => void,
): Promise<Observation> {
  const record = (seesCapabilities: boolean) => new Recorder(container, { isFromStart, seesCapabilities }, { report });
  const { recorder, isComplete, stop } = await withProbe(id, container, record).catch((error) =>
    isRefusal(error) ? withStrace(record(false), isFromStart, error.message) : Promise.reject(error),
  );
  async function end() {
    const { unseen, lost: unheard } = await stop();
    await recorder.caughtUp();
    recorder.settle(true);
    await recorder.readLog();
    const { gaps, lost: unread } = recorder.takeGaps();
    const lost = unheard + unread;
    return {
      unseen: [
        ...unseen,
        ...(lost ? [`${lost} events, which came faster than they could be taken`] : []),
        ...ALL_GAPS.flatMap((gap) => (gaps[gap] ? describeGap(gap, gaps[gap]) : [])),
      ],
      hasLosses: unseen.length > 0 || lost > 0 || Boolean(gaps.path) || hidesCalls(gaps),
    };
  }
  return { recorder, isComplete, end };
}
