// One container that the watcher follows, from the probe's events to its workload's history.
import { readFileSync, renameSync } from 'node:fs';
import { whyHarmless } from '../../advisor/known-programs.js';
import { namesOf } from '../../advisor/remedy.js';
import { editsNamed } from '../../core/plan/named.js';
import { type Pod, podOf, podUidOf } from '../../core/policy/pod.js';
import type { Policy } from '../../core/policy/policy.js';
import { collector } from '../../evidence/collector.js';
import { describeUse } from '../../evidence/describe.js';
import { addGaps } from '../../evidence/gaps.js';
import type { HistoryWriter, Run } from '../../evidence/history.js';
import type { ObservedAccess } from '../../evidence/use.js';
import { bounded } from '../../runtime/sidecar/bounded.js';
import { spoolFile } from '../../runtime/sidecar/watch-files.js';
import { audit } from '../../runtime/wrapper/audit.js';
import { localHost } from '../../system/facts.js';
import { discard } from '../../system/files.js';
import { exists } from '../../system/lookup.js';
import { startTimeOf } from '../../system/proc.js';
import type { WatchedContainer } from '../container.js';
import type { Event } from '../events.js';
import type { PodEvents, Reason } from '../kubernetes/events.js';
import { Recorder } from '../recorder.js';

export interface Following {
  id: string;
  name: string;
  container: WatchedContainer;
  isFromStart: boolean;
  seesCapabilities: boolean;
  writer: HistoryWriter;
  policy: Policy;
  events?: PodEvents;
  /** Hears that the history has something new to save. */
  changed(): void;
  /** Hears that the container needs the history no longer. */
  release(): void;
  failed(error: unknown): void;
}

export class Followed {
  /** The probe's numbers for its cgroups. */
  readonly cgroups = new Set<string>();
  readonly #recorder: Recorder;
  readonly #run: Run;
  readonly #born?: string;
  readonly #pod?: Pod;
  readonly #refusals: string[] = [];
  #counted = Date.now();

  constructor(readonly following: Following) {
    const { id, name, container, isFromStart, seesCapabilities, writer, policy, failed } = following;
    const { history } = writer;
    const { entitlements, state } = container;
    this.#born = startTimeOf(state.pid);
    this.#pod = podOf({ annotations: state.annotations }, { id, bundle: state.bundle });
    this.#run = writer.run({ id, name, entitlements, isFromStart });
    if (isFromStart) Object.assign(history, { starts: history.starts + 1, lastStart: Date.now() });
    const collect = collector(editsNamed(entitlements, { policy, host: localHost() }), writer, this.#denied);
    const report = (observed: ObservedAccess) => {
      collect(observed);
      following.changed();
    };
    this.#recorder = new Recorder(container, { isFromStart, seesCapabilities }, { report, failed });
    following.changed();
    for (const warning of isFromStart ? container.warnings : []) this.#tell('EntitlementWarning', warning);
  }

  #tell(reason: Reason, text: string): void {
    const { events, container } = this.following;
    const uid = podUidOf(container.state.annotations ?? {});
    if (this.#pod && uid) events?.tell(this.#pod, uid, reason, text);
  }

  readonly #log = bounded(({ reason }) => {
    const { id, container, policy, failed } = this.following;
    try {
      if (policy.auditLog)
        audit(
          policy.auditLog,
          { command: 'watch', container: id, bundle: container.state.bundle, pod: this.#pod },
          reason,
        );
    } catch (error) {
      failed(error);
    }
  });

  readonly #denied = (observed: ObservedAccess, by: string[]): void => {
    const { kind, program, count } = observed;
    this.#run.denials += count;
    const reason = `${program} could not ${describeUse(observed)}: stopped by ${namesOf(by).join(' and ')}`;
    // The sidecar logs its own. As a "name", the same line is logged once a minute.
    if (kind !== 'api' && kind !== 'host') this.#log({ kind: 'name', subject: reason, reason });
    if (!whyHarmless(observed)) this.#tell('EntitlementDenied', reason);
  };

  see(event: Event): void {
    this.#recorder.see(this.following.container.translated(event));
  }

  get isAlive(): boolean {
    return this.#born !== undefined && startTimeOf(this.following.container.state.pid) === this.#born;
  }

  /** A refusal waits for one turn, by when the probe has told which program called. */
  #takeRefusals(isAll: boolean): void {
    const due = this.#refusals.splice(0);
    const file = spoolFile(this.following.id);
    if (exists(file)) {
      renameSync(file, `${file}.taken`);
      (isAll ? due : this.#refusals).push(
        ...readFileSync(`${file}.taken`, 'utf8')
          .split('\n')
          .filter((line) => line.endsWith('}')),
      );
      discard(`${file}.taken`);
    }
    for (const line of due) this.#recorder.refused(JSON.parse(line));
  }

  /** Brings the history up to now. `isAll`: without waiting for any later event. */
  async settle(isAll: boolean): Promise<void> {
    if (isAll) await this.#recorder.caughtUp();
    const { writer, seesCapabilities, changed } = this.following;
    const { history } = writer;
    const now = Date.now();
    history.seconds += (now - this.#counted) / 1000;
    [history.last, this.#run.last, this.#counted] = [now, now, now];
    const { gaps, lost } = this.#recorder.takeGaps();
    if (!seesCapabilities && !history.gaps?.capability) gaps.capability = 1;
    history.lost += lost;
    if (Object.keys(gaps).length) history.gaps = addGaps(history.gaps, gaps);
    if (lost || Object.keys(gaps).length) changed();
    this.#recorder.settle(isAll);
    this.#takeRefusals(isAll);
    await this.#recorder.readLog();
  }
}
