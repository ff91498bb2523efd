// The answer for a pod's container on its node, where no trial can run and the history is all the evidence.
import { Refusal } from '../../oci/refusal.js';
import { podOf } from '../../policy/pod.js';
import { rulesFor } from '../../policy/policy.js';
import { ownRequest, type Runnable } from '../../trials/runnable.js';
import { coverageOf, historiesOf, type Records } from '../../watch/coverage.js';
import type { Identity } from '../../watch/identity.js';
import type { Subject } from '../../workloads/subjects.js';
import { editsNamed } from '../cancelled.js';
import { levelsOf } from './choices.js';
import { needsSeen } from './evidence.js';
import { Fitting } from './fitting.js';
import { foreseen } from './need.js';
import { forReview, keptFor, risksOf } from './report.js';
import { type Advice, keptOf } from './suggest.js';
import { Trials } from './trials.js';

const ELSEWHERE = 'Or give its manifest to "entitle suggest" on a machine with Docker or Podman';
const UNTRIED = 'No trial has confirmed this. Try it on one replica first.';

export async function suggestFromHistory(subject: Subject, identity: Identity, records?: Records): Promise<Advice> {
  const histories = records ? historiesOf(records, identity) : [];
  if (!records || !histories.length)
    throw new Refusal(
      `no trial can run here, and ${identity.name} has no history on this node. Run the watcher for a while. ${ELSEWHERE}`,
    );
  // A start needs more than anything that follows it.
  if (!histories.some(({ starts }) => starts))
    throw new Refusal(
      `the history of ${identity.name} has no start. Restart the pod while the watcher runs. ${ELSEWHERE}`,
    );

  const { input, policy } = subject;
  const runnable: Runnable = {
    ...subject,
    ports: [],
    hasEngine: false,
    create: () => Promise.reject(new Refusal(`no trial can run here. ${ELSEWHERE}`)),
    close: async () => {},
  };
  const trials = new Trials(
    runnable,
    keptOf(input),
    { timeout: 0, signal: AbortSignal.abort() },
    { trying() {}, tried() {} },
  );
  trials.checker.baseline = { isJob: false, ports: new Map(), processes: [], seconds: 0 };
  const seen = needsSeen(trials.first, histories, runnable);
  const changesUser = seen.some(({ subject }) => subject === 'CAP_SETUID');
  const stopping = changesUser && !histories.some(({ stops }) => stops);
  const needs = [
    ...seen,
    ...(stopping
      ? [foreseen('capability', 'CAP_KILL', "no stop was seen, and it must signal another user's workers then")]
      : []),
  ];

  const families = levelsOf(policy, rulesFor(policy, podOf(input.spec, { bundle: input.folder })?.namespace));
  const granted = ownRequest(input).filter((name) => families.some(({ grants }) => grants.includes(name)));
  const fitting = new Fitting(trials, families, { entitlements: granted, failures: [] }, needs);
  const found = await fitting.unconfirmed();
  const entitlements = [...new Set([...found.entitlements, ...trials.kept])].sort();
  const edits = editsNamed(
    entitlements.map((name) => ({ name })),
    policy.catalogue,
  );
  return {
    name: input.name,
    entitlements,
    answer: subject.answer(entitlements),
    keeps: keptFor(fitting.needs, edits),
    risks: [UNTRIED, ...risksOf(needs, edits)],
    history: coverageOf(histories, records),
    review: forReview(histories, fitting.needs, edits),
    failures: found.failures,
    unjudged: [...fitting.untested].map(([why, names]) => `${names.join(', ')}: ${why}`),
    tighter: [],
    destinations: [...new Set(seen.filter(({ kind }) => kind === 'destination').map(({ subject }) => subject))].sort(),
  };
}
