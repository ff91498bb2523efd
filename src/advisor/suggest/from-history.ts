// The answer for a pod's container on its node, where no trial can run and the history is all the evidence.

import { Refusal } from '../../core/oci/refusal.js';
import { ownRequest, type Target } from '../../core/plan/preview.js';
import { isLongEnough } from '../../evidence/coverage.js';
import type { History, Identity } from '../../evidence/history.js';
import { historiesOf, type Records } from '../../evidence/records.js';
import type { FirstPass } from '../../evidence/trial.js';
import { whyHarmless } from '../known-programs.js';
import { auditRisks, withAuditList } from './audit-list.js';
import { laterNeeds } from './later-needs.js';
import { keptOf, levelsOf } from './levels.js';
import { withRestrictions } from './lists.js';
import { destinationsIn, unseenNeed } from './need.js';
import { unconfirmed } from './profile-search.js';
import type { Search } from './question.js';
import { type Advice, reportOn } from './report.js';
import { risksOf } from './risks.js';
import { needsSeen } from './seen-needs.js';

const ELSEWHERE = 'Or give its manifest to "entitle suggest" on a machine with Docker or Podman';
const UNTRIED = 'No trial has confirmed this. Try it on one replica first.';

/** The end of a search in which every trial is taken to pass. */
function untried<T>(search: Search<T>): T {
  let step = search.next();
  while (!step.done) step = search.next({ denied: [] });
  return step.value;
}

/** As much of a first trial as the histories tell. */
function asFirstPass(histories: readonly History[]): FirstPass {
  const processes = histories
    .flatMap(({ entries }) => entries)
    .flatMap((entry) =>
      entry.kind === 'program' && !entry.isFromExec
        ? [{ pid: '', user: `${entry.uid ?? 0}:0`, program: entry.program }]
        : [],
    );
  return { isJob: false, processes, ports: [], entries: [], sight: 'full', hasLosses: false, written: [] };
}

export function suggestFromHistory(target: Target, identity: Identity, records?: Records, tightest = false): Advice {
  const histories = records ? historiesOf(records, identity) : [];
  if (!histories.length)
    throw new Refusal(
      `no trial can run here, and ${identity.name} has no history ${records?.gathered ? 'in what was gathered' : 'on this node'}. Run the watcher for a while. ${ELSEWHERE}`,
    );
  // A start needs more than anything that follows it.
  if (!histories.some(({ starts }) => starts))
    throw new Refusal(
      `the history of ${identity.name} has no start. Restart the pod while the watcher runs. ${ELSEWHERE}`,
    );

  const facts = { target };
  const [isComplete, first] = [tightest || isLongEnough(histories), asFirstPass(histories)];
  const needs = [...needsSeen(histories, facts), ...(isComplete ? [] : laterNeeds(target, first))];
  const kill = unseenNeed('capability', 'CAP_KILL', "no stop was seen, and it must signal another user's workers then");
  if (needs.some(({ subject }) => subject === 'CAP_SETUID') && !histories.some(({ stops }) => stops)) needs.push(kill);

  const families = levelsOf(target);
  const granted = ownRequest(target).filter((name) => families.some(({ grants }) => grants.includes(name)));
  const opened = { entitlements: granted, failures: [] };
  const search = { facts, isJob: false, kept: keptOf(target), families, opened, restarts: false };
  const serious = needs.filter((need) => !whyHarmless(need));
  const knowledge = {
    isComplete,
    isSeen: true,
    hasHistory: true,
    processes: first.processes.map(({ program }) => program),
  };
  const own = untried(
    withAuditList(search, untried(withRestrictions(search, unconfirmed(search, serious), knowledge)), histories),
  );
  const { edits, ...advice } = reportOn(search, own, histories, records);
  return {
    ...advice,
    risks: [UNTRIED, ...risksOf(needs, edits), ...auditRisks(search, own)],
    tighter: [],
    destinations: destinationsIn(needs),
  };
}
