// Finding the evidence for "why": in a workload's history, in a container that is running, or in a fresh run of it.

import { setTimeout as sleep } from 'node:timers/promises';
import { sudoIn } from '../advisor/accounts.js';
import { auditReports, type DenialReport, reportOnHistory, stoppedIn } from '../advisor/why/report.js';
import { splitRequest } from '../core/entitlements/request.js';
import { dig, nameIn } from '../core/oci/json-fields.js';
import { caught, isRefusal, Refusal } from '../core/oci/refusal.js';
import { auditOf } from '../core/plan/audit-lists.js';
import { entitlementsIn } from '../core/plan/named.js';
import { conflictIn, ownRequest, planFor, refusalOf } from '../core/plan/preview.js';
import { podOf } from '../core/policy/pod.js';
import type { Circumstances } from '../core/policy/select.js';
import { judgeFor } from '../evidence/audit.js';
import { collector } from '../evidence/collector.js';
import { coverageOf } from '../evidence/coverage.js';
import { type Entry, passingHistory } from '../evidence/history.js';
import { findRun, isWatching, type Records } from '../evidence/records.js';
import { duration } from '../evidence/times.js';
import { isAlive, notesOf, sidecarTrouble } from '../runtime/sidecar/egress/notes.js';
import { presentEntitlements } from '../runtime/sidecar/egress/present.js';
import { loadPolicy } from '../runtime/wrapper/policy-file.js';
import { errorExcerpt } from '../system/children.js';
import { isRootless, startTimeOf } from '../system/proc.js';
import type { State } from '../system/runtime.js';
import { WatchedContainer } from '../watcher/container.js';
import { observe, openChannel, whyNotObservable } from '../watcher/observe.js';
import { readRecords } from '../watcher/store.js';
import { failureOf } from '../workload/clients/inspection.js';
import { shellLine } from '../workload/clients/run-command.js';
import { onThisHost } from '../workload/input.js';
import { type Naming, type OfContainer, type Workload, workloadNamed } from '../workload/naming.js';
import type { Live } from '../workload/running.js';
import { type Subject, subjectsOf } from '../workload/subjects.js';
import { TrialChecker, type TrialOptions } from './checker.js';
import { ImageFiles } from './image-files.js';
import { runnablesOf } from './open.js';
import type { Instance, Runnable } from './runnable.js';
import { startWatched, type Watch } from './watched.js';

export interface WhyOptions extends Omit<Naming, 'words'> {
  /** The request to judge, in place of the workload's own. */
  entitlements?: string;
  /** For how many seconds to watch, in place of until it is up. */
  for?: number;
  trialOptions(workload: Workload): TrialOptions;
  /** Hears that a running container is being watched, and for how many seconds at most. */
  watching(seconds: number): void;
}

/** A service's workers may fail a moment after it is up. */
const AFTERMATH_MS = 1500;

/** Lets a container run until `deadline`, if it does not end earlier. Gives its failure, if it has one. */
async function runOn(instance: Instance, deadline: number, signal: AbortSignal): Promise<string | undefined> {
  for (; Date.now() < deadline; await sleep(200)) {
    signal.throwIfAborted();
    const { isRunning, exitCode } = await instance.look();
    if (!isRunning) return exitCode ? `it exited ${exitCode}${errorExcerpt(await instance.output())}` : undefined;
  }
  return undefined;
}

async function failureIn(instance: Instance, runnable: Runnable, options: TrialOptions & Pick<WhyOptions, 'for'>) {
  const { check, signal, for: seconds } = options;
  const deadline = Date.now() + (seconds ?? 0) * 1000;
  const isChecked = !seconds || check || runnable.ports?.length || (await instance.healthCheck());
  const failure = isChecked ? await new TrialChecker(runnable, options).outcome(instance) : undefined;
  return failure ?? runOn(instance, deadline, signal);
}

async function inTrial(
  runnable: Runnable,
  given: string | undefined,
  options: TrialOptions & Pick<WhyOptions, 'for'>,
): Promise<DenialReport> {
  const lack = whyNotObservable(isRootless() && !runnable.isOwn);
  if (lack) throw new Refusal(lack);
  const { target } = runnable;
  const request = given === undefined ? ownRequest(target) : splitRequest(given);
  // A misspelt list is no finding about the workload.
  const isSpelt = caught(() => entitlementsIn(request, target)).value;
  const instance = await runnable.create(request);
  const writer = passingHistory();
  let watch: Watch | undefined;
  try {
    watch = await startWatched(instance, target, writer);
    const { observation } = watch;
    if (!observation && !watch.refusal && runnable.hasEngine) {
      throw new Refusal(
        "the container cannot be watched from here. Run this on the engine's own host, with the same entitled-runc as the engine's",
      );
    }
    const failure = watch.refusal ?? (await failureIn(instance, runnable, options));
    const look = await instance.look();
    if (look.isRunning) await sleep(AFTERMATH_MS);
    await instance.stop(2);
    const { unseen } = await watch.end();
    if (look.wasOutOfMemory && !observation?.isComplete) observation?.recorder.wasOutOfMemory();
    const entitlements = observation?.recorder.container.entitlements ?? [];
    if (look.isRunning)
      unseen.push(`what it does later than ${options.for ? duration(options.for) : 'a short trial lasts'}`);
    return {
      name: runnable.input.name,
      ...stoppedIn(writer.current().entries, { ...target, entitlements }),
      failure,
      ...(watch.refusal && isSpelt && refusalOf(target, request) && { isRefused: true }),
      hasEntitlements: entitlements.length > 0 || !observation,
      unseen,
      notes: runnable.notes,
    };
  } finally {
    await watch?.end();
    await instance.remove();
  }
}

export const sudoFinder = (state?: State) => () =>
  state?.status === 'running' ? sudoIn(ImageFiles.ofFolder(`/proc/${state.pid}/root`, {})) : undefined;

/** Watches until the container ends, the time is up or the user interrupts. It changes nothing. `earlier` is its history, if any. */
async function inLive(
  { id, state }: Live,
  options: TrialOptions & Pick<WhyOptions, 'watching'>,
  earlier: Entry[] = [],
) {
  const { timeout, signal, watching } = options;
  const here = onThisHost(await loadPolicy());
  const container = new WatchedContainer(state);
  const entitlements = presentEntitlements(id, container.entitlements);
  const { lists } = auditOf(container.original, {
    ...here,
    pod: podOf(container.original, { id, bundle: state.bundle }),
  });
  if (!container.isConfined && !lists.length) return { denials: [], remarks: [], hasEntitlements: false, unseen: [] };
  const lack = whyNotObservable(false);
  if (lack) throw new Refusal(lack);
  const writer = passingHistory(earlier);
  const born = startTimeOf(state.pid);
  const judges = lists.map(({ names }) => judgeFor(names, entitlements, here));
  const collect = collector(container.edits(here, entitlements), writer, {
    audit: (use) => judges.some((judge) => judge(use).by.length),
  });
  const { recorder, end } = await observe(id, container, false, collect);
  const channel = openChannel(id);
  try {
    channel.release();
    watching(timeout);
    const deadline = Date.now() + timeout * 1000;
    while (!signal.aborted && Date.now() < deadline && startTimeOf(state.pid) === born) await sleep(100);
    const past = `what happened ${earlier.length ? 'between the end of its history and now' : 'before now'}. "sudo entitle watch" keeps that`;
    const unseen = [past, ...(await end()).unseen];
    for (const denied of channel.denied()) recorder.refused(denied);
    const [{ entries }, inquiry] = [writer.current(), { ...here, entitlements, findSudo: sudoFinder(state) }];
    return {
      ...stoppedIn(entries, inquiry),
      hasEntitlements: entitlements.length > 0,
      ...auditReports(entries, lists, inquiry),
      unseen,
    };
  } finally {
    channel.close();
  }
}

/** What a request amounts to for the container under this host's policy, or why the container would not start under it. */
export function inForceFor(request: string, here: Circumstances, subject?: Subject) {
  const asked = entitlementsIn(request, here);
  const { value, refusal = subject ? undefined : conflictIn(request, here) } = caught(
    () => subject && planFor(subject.target, request),
  );
  const failure = refusal && `it would not start: ${refusal}`;
  return { entitlements: value?.entitlements ?? asked, failure, isRefused: failure ? true : undefined };
}

/** The answer from a container's history, unless only watching it now can give one. */
async function inHistory(records: Records, name: string, request?: string, workload?: OfContainer) {
  const { live, known } = workload ?? {};
  const found = findRun(records, live?.id ?? String(known?.inspected.Id ?? name));
  const isForecast = request !== undefined;
  if (!found || (!isForecast && live?.state.status === 'running' && !isWatching(records))) return undefined;
  const here = onThisHost(await loadPolicy());
  const { failure, isRefused, ...asked } = isForecast
    ? inForceFor(request, here, workload && (await subjectsOf(workload))[0])
    : {
        entitlements: found.run.entitlements,
        audit: found.run.audit,
        first: found.run.first,
        failure: failureOf(known?.inspected),
        isRefused: undefined,
      };
  const inquiry = { ...here, ...asked, isForecast, findSudo: sudoFinder(live?.state) };
  return { ...reportOnHistory(found.history, records, inquiry), failure, isRefused };
}

async function byRunning(workload: Workload, options: WhyOptions, records?: Records): Promise<DenialReport[]> {
  const trying = { ...options.trialOptions(workload), for: options.for };
  const live = workload.kind === 'container' && options.entitlements === undefined ? workload.live : undefined;
  if (live?.state.status === 'running') {
    const history = records && findRun(records, live.id)?.history;
    const report = await inLive(
      live,
      { ...options, ...trying, timeout: options.for ?? trying.timeout },
      history?.entries,
    );
    const lacks = history && report.unseen.length ? coverageOf([history], records, false).lacks : [];
    return [{ ...report, unseen: [...report.unseen, ...lacks] }];
  }
  const reports: DenialReport[] = [];
  // Its data may be what it fails on. That of a container which still runs is not copied, as the copy would act as its twin.
  const inspected = workload.kind === 'container' ? workload.known?.inspected : undefined;
  const ownFailure = options.entitlements === undefined ? failureOf(inspected) : undefined;
  const withData = ownFailure !== undefined && dig(inspected, 'State', 'Running') !== true;
  for (const open of await runnablesOf(workload, trying.signal, undefined, withData)) {
    const runnable = await open();
    const report = await inTrial(runnable, options.entitlements, trying).finally(runnable.close);
    const lacksData = report.notes?.some((note) => /without its data|an empty folder/.test(note));
    if (lacksData) report.unseen.push('what it does with the data in its volumes, which the copy ran without');
    reports.push({
      ...report,
      failure:
        report.failure ??
        (ownFailure && `${ownFailure}, and its copy did not fail${lacksData ? '. The cause may be in its data' : ''}`),
    });
  }
  const reason = records?.isReadable
    ? 'it has no history. "sudo entitle watch" keeps one'
    : 'only root can read its history';
  if (records) reports[0]?.unseen.unshift(`what the container itself did, and ran a copy of it, as ${reason}`);
  return reports;
}

/** The command that would open, without a restart, the destinations that a report's request adds. */
function withAllowCommand(report: DenialReport, name: string, { id }: Live): DenialReport {
  const added = report.denials.flatMap(
    ({ remedy, harmless }) => (!harmless && /^allow it with network\.allow=([^\s,]+)/.exec(remedy)?.[1]) || [],
  );
  const wanted = [...new Set(added)].filter((text) => report.request?.includes(`network.allow=${text}`));
  const isChangeable = !report.isForecast && notesOf(id).some((note) => note.config && isAlive(note));
  return wanted.length && isChangeable
    ? { ...report, allow: shellLine(['sudo', 'entitle', 'allow', name, ...wanted]) }
    : report;
}

/** A report for each container. The workload is missing where only its history is left. */
export async function whyFor(words: string[], options: WhyOptions) {
  const { container, entitlements } = options;
  const records = container !== undefined && !words.length && !options.image ? await readRecords() : undefined;
  const workload = await workloadNamed({ ...options, words }).catch((error) =>
    records && isRefusal(error) && findRun(records, container ?? '') ? undefined : Promise.reject(error),
  );
  const own = workload?.kind === 'container' ? workload : undefined;
  const waits = own?.live?.state.status === 'running' && records && isWatching(records) && options.for;
  if (waits) {
    options.watching(waits);
    await sleep(waits * 1000, undefined, { signal: options.trialOptions(own).signal }).catch(() => {});
  }
  const recorded =
    records && (await inHistory(waits ? await readRecords() : records, container ?? '', entitlements, own));
  const found: DenialReport[] = recorded ? [recorded] : workload ? await byRunning(workload, options, records) : [];
  const reports = found.map((one) =>
    own?.live ? withAllowCommand(one, own.live.podName ?? nameIn(own.known?.inspected) ?? own.live.id, own.live) : one,
  );
  const trouble = own?.live && sidecarTrouble(own.live.id);
  if (!trouble) return { reports, workload };
  const told = (one: DenialReport) =>
    trouble.isDown ? { ...one, failure: trouble.text } : { ...one, notes: [...(one.notes ?? []), trouble.text] };
  return { reports: reports.map(told), workload };
}
