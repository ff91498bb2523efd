// One container that the watcher follows, from the probe's events to its workload's history.

import { readFileSync, renameSync } from 'node:fs';
import { splitRequest } from '../../core/entitlements/request.js';
import { caught, messageOf } from '../../core/oci/refusal.js';
import type { Spec } from '../../core/oci/spec.js';
import { type Pod, podOf, podUidOf, sandboxIdOf } from '../../core/policy/pod.js';
import type { Policy } from '../../core/policy/policy.js';
import { requestsOf } from '../../core/policy/requests.js';
import { collector } from '../../evidence/collector.js';
import { addGaps, type Gap, hidesCalls } from '../../evidence/gaps.js';
import type { HistoryWriter, Run } from '../../evidence/history.js';
import { isByOwnSettings } from '../../evidence/own-settings.js';
import type { ObservedAccess, Use } from '../../evidence/use.js';
import type { Denied } from '../../runtime/sidecar/config.js';
import { spoolFile } from '../../runtime/sidecar/watch-files.js';
import { discard } from '../../system/files.js';
import { exists } from '../../system/lookup.js';
import { startTimeOf } from '../../system/proc.js';
import { onThisHost } from '../../workload/input.js';
import { recordStart, startOf } from '../confinements.js';
import type { WatchedContainer } from '../container.js';
import type { Event } from '../events.js';
import type { Named } from '../identity.js';
import { Recorder, type Sight } from '../recorder.js';
import type { Outputs } from '../reporting/outputs.js';
import { Audits } from './audits.js';
import { ChangingList } from './changing-list.js';
import { ContainerEvents } from './container-events.js';
import { withPodAnnotations } from './pod-annotations.js';

export interface Following {
  id: string;
  named: Named;
  container: WatchedContainer;
  sight: Sight;
  /** What the probe cannot see of any container. */
  gaps: readonly Gap[];
  writer: HistoryWriter;
  outputs: Outputs;
  /** Hears that the history has something new to save. */
  changed(): void;
  /** Hears that the container needs the history no longer. */
  release(): void;
  failed(error: unknown): void;
}

export class Followed {
  /** The probe's numbers for its cgroups. */
  readonly cgroups = new Set<string>();
  readonly events: ContainerEvents;
  /** It asks for entitlements, and did not go through the wrapper. */
  isBypassed = false;
  audits?: Audits;
  readonly #recorder: Recorder;
  readonly #run: Run;
  readonly #list: ChangingList;
  readonly #pod?: Pod;
  readonly #refusals: Denied[] = [];
  /** What it asks for. That is known a moment later for a pod whose engine has to be asked. */
  #asking?: Spec;
  #counted = Date.now();
  #hasLost = false;
  #hidesCalls = false;

  constructor(
    readonly following: Following,
    private policy: Policy,
  ) {
    const { id, named, container, sight, writer, outputs, failed } = following;
    const { entitlements, state, original } = container;
    const { bundle, annotations = {} } = state;
    const { engine, name: workload, image } = named.identity;
    const pod = podOf({ annotations }, { id, bundle });
    const source = { engine, workload, container: named.container, containerId: id, image, pod };
    this.#pod = pod;
    this.events = new ContainerEvents({ ...source, bundle, podUid: podUidOf(annotations) }, outputs);
    this.#run = writer.run({ id, name: named.container, entitlements, isFromStart: sight.isFromStart });
    if (sight.isFromStart) Object.assign(writer.history, { starts: writer.history.starts + 1, lastStart: Date.now() });
    const listeners = { denied: this.#denied, audit: this.#audit };
    this.#list = new ChangingList(id, entitlements, (present) =>
      collector(container.edits(onThisHost(policy), present), writer, listeners),
    );
    const report = (observed: ObservedAccess) => {
      this.#list.collect(observed);
      following.changed();
    };
    this.#recorder = new Recorder(container, sight, { report, failed });
    following.changed();
    for (const warning of sight.isFromStart ? container.warnings : []) this.events.warn(warning);
    // Only the wrapper's handler is sure to be given a pod's annotations.
    const sandbox = pod && !entitlements.length && sandboxIdOf(original);
    const asking = sandbox ? withPodAnnotations(original, sandbox, this.events.warn) : Promise.resolve(original);
    this.#recorder.waitFor(asking.then(this.#begin).catch(failed));
    this.#compareWithEarlier();
  }

  #compareWithEarlier(): void {
    const { id, named, container } = this.following;
    try {
      const loss = recordStart(named.identity, startOf(id, named, container), onThisHost(this.policy));
      if (loss) this.events.loosened(loss);
    } catch (error) {
      this.events.warn(`a loss of its entitlements could go unnoticed: ${messageOf(error)}`);
    }
  }

  readonly #begin = (spec: Spec): void => {
    this.#asking = spec;
    const asked = caught(() => Object.values(requestsOf(spec, this.#pod)).flatMap((text = '') => splitRequest(text)));
    const request = asked.value ?? ['entitlements'];
    this.isBypassed = request.length > 0 && !this.following.container.entitlements.length;
    if (this.isBypassed) this.events.bypassed(request);
    this.usePolicy(this.policy);
  };

  usePolicy(policy: Policy): void {
    this.policy = policy;
    if (!this.#asking) return;
    const { container, writer, changed } = this.following;
    const { problems: known = [] } = this.audits ?? {};
    const circumstances = { ...onThisHost(policy), pod: this.#pod };
    this.audits = new Audits(this.#asking, container.entitlements, circumstances, writer, this.#run);
    for (const problem of this.audits.problems) if (!known.includes(problem)) this.events.warn(problem);
    changed();
  }

  readonly #denied = (observed: ObservedAccess, by: string[]): void => {
    // Those are only kept for "why".
    if (isByOwnSettings({ by })) return;
    this.#run.denials += observed.count;
    this.events.stopped('denial', observed, by);
  };

  readonly #audit = (judged: Use, observed: ObservedAccess): boolean => {
    const by = this.audits?.judge(judged, observed) ?? [];
    if (by.length) this.events.stopped('finding', observed, by);
    return by.length > 0;
  };

  see(event: Event): void {
    this.#recorder.see(this.following.container.translated(event));
  }

  lost(count: number): void {
    const { writer, outputs, changed } = this.following;
    if (!count) return;
    writer.history.lost += count;
    this.#hasLost = true;
    outputs.metrics?.lost('probe', count);
    changed();
  }

  get isAlive(): boolean {
    const { born, state } = this.following.container;
    return born !== undefined && startTimeOf(state.pid) === born;
  }

  /** A refusal waits for one turn, by when the probe has told which program called. */
  #takeRefusals(isAll: boolean): void {
    const due = this.#refusals.splice(0);
    const file = spoolFile(this.following.id);
    if (exists(file)) {
      renameSync(file, `${file}.taken`);
      const lines = readFileSync(`${file}.taken`, 'utf8')
        .split('\n')
        .filter((line) => line.endsWith('}'));
      discard(`${file}.taken`);
      for (const denied of lines.map((line): Denied => JSON.parse(line))) {
        if (denied.kind === 'change') this.events.changed(denied.reason);
        else if (denied.kind === 'bound') this.events.warn(denied.reason);
        else (isAll ? due : this.#refusals).push(denied);
      }
    }
    for (const denied of due) this.#recorder.refused(denied);
  }

  /** Brings the history up to now. `isAll`: without waiting for any later event. */
  async settle(isAll: boolean): Promise<void> {
    if (isAll) await this.#recorder.caughtUp();
    const { writer, sight, changed } = this.following;
    const { history } = writer;
    const now = Date.now();
    const seconds = (now - this.#counted) / 1000;
    history.seconds += seconds;
    if (sight.isLight) history.lightSeconds = (history.lightSeconds ?? 0) + Math.max(0, seconds);
    [history.last, this.#run.last, this.#counted] = [now, now, now];
    const { gaps, lost } = this.#recorder.takeGaps();
    for (const gap of this.following.gaps) if (!history.gaps?.[gap]) gaps[gap] = 1;
    this.lost(lost);
    if (Object.keys(gaps).length) {
      history.gaps = addGaps(history.gaps, gaps);
      changed();
    }
    // A ring is set up once, and used for as long as the container runs.
    this.#hidesCalls ||= hidesCalls(gaps);
    const isPartial = sight.isLight || !sight.seesCapabilities || this.#hidesCalls;
    this.audits?.tick(this.#hasLost ? 'lossy' : isPartial ? 'partial' : 'full');
    this.#hasLost = false;
    const expired = this.#list.refresh();
    if (expired.length) this.events.changed(`the time for ${expired.join(', ')} has run out`);
    if (this.#run.entitlements !== this.#list.entitlements) changed();
    this.#run.entitlements = this.#list.entitlements;
    this.#recorder.settle(isAll);
    this.#takeRefusals(isAll);
    await this.#recorder.readLog();
  }
}
