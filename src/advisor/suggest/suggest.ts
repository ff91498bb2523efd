// From a workload to a request that takes something away only on evidence. It runs nothing, and says which trial to run.
import { isReadOnly } from '../../core/edits/mounts/kinds.js';
import { isLongEnough } from '../../evidence/coverage.js';
import { historiesOf } from '../../evidence/records.js';
import type { TrialResult } from '../../evidence/trial.js';
import { whyHarmless } from '../known-programs.js';
import { asVolumes } from './as-volumes.js';
import { auditRisks, withAuditList } from './audit-list.js';
import { laterNeeds } from './later-needs.js';
import { keptOf, levelsOf } from './levels.js';
import { withRestrictions } from './lists.js';
import { destinationsIn } from './need.js';
import { byEvidence, byTrials, trimmed } from './profile-search.js';
import { type Question, type Search, type Trial, volumesIn } from './question.js';
import { type Advice, reportOn } from './report.js';
import { openRisks, risksOf, risksOfTrials } from './risks.js';
import { firstPassing } from './search.js';
import { filesWritten, needsOfWorkers, needsSeen, programsRun } from './seen-needs.js';
import { ownUserAdvice } from './tighter.js';

/** first pass ▶ needs ▶ profile ▶ lists ▶ audit list ▶ report. `results` has one for each trial that has been yielded. */
function* adviceFor({ facts, records, tightest = false }: Question, results: readonly TrialResult[]): Search<Advice> {
  const { target, identity, plain } = facts;
  const histories = records && identity ? historiesOf(records, identity) : [];
  const [kept, families] = [keptOf(target), levelsOf(target)];
  const restarts = volumesIn(target).some((mount) => !isReadOnly(mount));

  const recorded = histories.flatMap(({ entries }) => entries);
  const opened = yield* firstPassing(families, function* (request, label) {
    return (yield { request: [...kept, ...request], label, restarts, asked: filesWritten(recorded) }).failure;
  });
  const first = results.find((result) => result.first)?.first;
  if (!first) throw new Error('a trial passed, and told nothing of the workload');

  const isComplete = tightest || isLongEnough(histories);
  const seen = [...needsSeen(histories, facts, first), ...needsOfWorkers(first)];
  const later = first.isJob ? [] : laterNeeds(target, first);
  const given = isComplete ? seen : [...seen, ...later];
  const needs = (plain ? asVolumes(given, facts, first) : given).filter((need) => !whyHarmless(need));

  const search = { facts, isJob: first.isJob, kept, families, opened, restarts };
  const found = yield* (first.sight === 'full' ? byEvidence : byTrials)(search, needs);
  // What has been confirmed with a second start is changed only by trials that have one.
  const confirmed = { ...search, restarts: true };
  const profile = tightest ? yield* trimmed(confirmed, found) : found;

  const hasHistory = histories.length > 0;
  const isSeen = first.sight !== 'none' || hasHistory;
  const processes = [
    ...first.processes.map(({ program }) => program),
    ...(first.isJob ? programsRun([...first.entries, ...recorded]) : []),
  ];
  const own = plain
    ? { ...profile, audit: [], notEnforced: [] }
    : yield* withAuditList(
        confirmed,
        yield* withRestrictions(confirmed, profile, { isComplete, isSeen, hasHistory, processes }),
        histories,
      );
  const tighter = tightest && !plain ? yield* ownUserAdvice(confirmed, profile, first) : [];

  const { edits, ...advice } = reportOn(search, own, histories, records);
  const all = [...seen, ...profile.needs, ...later];
  const failsRestart = results.some(({ survivesRestart }) => survivesRestart === false);
  return {
    ...advice,
    risks: [
      ...risksOf(all, edits),
      ...risksOfTrials(facts, first, own.entitlements, failsRestart),
      ...openRisks(target, first, own.entitlements, edits, all),
      ...auditRisks(search, own),
    ],
    tighter,
    destinations: isSeen ? destinationsIn(seen) : undefined,
  };
}

/** Given the results of the trials so far, the next trial to run, or the answer. The same input always gives the same. */
export function nextStep(question: Question, results: readonly TrialResult[]): { trial: Trial } | { advice: Advice } {
  const search = adviceFor(question, results);
  const step = results.reduce((_, result) => search.next(result), search.next());
  return step.done ? { advice: step.value } : { trial: step.value };
}
