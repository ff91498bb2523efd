// From a workload to a request that takes something away only on evidence. It runs nothing, and says which trial to run.
import { isReadOnly } from '../../core/edits/mounts/kinds.js';
import { hidesCalls } from '../../evidence/gaps.js';
import type { History } from '../../evidence/history.js';
import { historiesOf } from '../../evidence/records.js';
import type { TrialResult } from '../../evidence/trial.js';
import { whyHarmless } from '../known-programs.js';
import { asVolumes } from './as-volumes.js';
import { laterNeeds } from './later-needs.js';
import { keptOf, levelsOf } from './levels.js';
import { destinationsIn } from './need.js';
import { byEvidence, byTrials, trimmed } from './profile-search.js';
import { type Question, type Search, type Trial, volumesIn } from './question.js';
import { type Advice, reportOn } from './report.js';
import { openRisks, risksOf, risksOfTrials } from './risks.js';
import { firstPassing } from './search.js';
import { filesWritten, needsOfWorkers, needsSeen } from './seen-needs.js';
import { newProgramsAdvice, ownUserAdvice, withDestinations } from './tighter.js';

/** A service that has been watched for a week has shown what it reaches weekly. */
const LONG_ENOUGH = 7 * 86_400;

const isLongEnough = (histories: readonly History[]) =>
  histories.reduce((sum, { seconds }) => sum + seconds, 0) >= LONG_ENOUGH &&
  !histories.some(({ lost, gaps }) => lost || hidesCalls(gaps));

/** first pass ▶ needs ▶ profile ▶ destinations ▶ report. `results` has one for each trial that has been yielded. */
function* adviceFor({ facts, records, tightest = false }: Question, results: readonly TrialResult[]): Search<Advice> {
  const { target, identity, plain } = facts;
  const recorded = records && identity ? historiesOf(records, identity) : [];
  const histories = tightest ? [] : recorded;
  const [kept, families] = [keptOf(target), levelsOf(target)];
  const restarts = volumesIn(target).some((mount) => !isReadOnly(mount));

  const asked = filesWritten(recorded.flatMap(({ entries }) => entries));
  const opened = yield* firstPassing(families, function* (request, label) {
    return (yield { request: [...kept, ...request], label, restarts, asked }).failure;
  });
  const first = results.find((result) => result.first)?.first;
  if (!first) throw new Error('a trial passed, and told nothing of the workload');

  const seen = [...needsSeen(histories, facts, first), ...needsOfWorkers(first)];
  const later = first.isJob ? [] : laterNeeds(target, first);
  const given = histories.length || tightest ? seen : [...seen, ...later];
  const needs = (plain ? asVolumes(given, facts, first) : given).filter((need) => !whyHarmless(need));

  const search = { facts, isJob: first.isJob, kept, families, opened, restarts };
  const found = yield* (first.sight === 'full' ? byEvidence : byTrials)(search, needs);
  // What has been confirmed with a second start is changed only by trials that have one.
  const confirmed = { ...search, restarts: true };
  const profile = tightest ? yield* trimmed(confirmed, found) : found;

  const destinations = first.sight === 'none' && !histories.length ? undefined : destinationsIn(seen);
  const own = yield* withDestinations(confirmed, profile, destinations, tightest || isLongEnough(recorded));
  const asOwnUser = tightest && !plain ? yield* ownUserAdvice(confirmed, own, first) : [];

  const { edits, ...advice } = reportOn(search, own, histories, records);
  const all = [...needsSeen(recorded, facts, first), ...profile.needs, ...later];
  const failsRestart = results.some(({ survivesRestart }) => survivesRestart === false);
  return {
    ...advice,
    risks: [
      ...risksOf(all, edits),
      ...risksOfTrials(facts, first, own.entitlements, failsRestart),
      ...openRisks(target, first, own.entitlements, edits, all),
    ],
    tighter: [...own.tighter, ...asOwnUser, ...newProgramsAdvice(facts, own.entitlements)],
    destinations,
  };
}

/** Given the results of the trials so far, the next trial to run, or the answer. The same input always gives the same. */
export function nextStep(question: Question, results: readonly TrialResult[]): { trial: Trial } | { advice: Advice } {
  const search = adviceFor(question, results);
  const step = results.reduce((_, result) => search.next(result), search.next());
  return step.done ? { advice: step.value } : { trial: step.value };
}
