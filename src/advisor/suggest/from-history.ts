// The answer for a pod's container on its node, where no trial can run and the history is all the evidence.
import { Refusal } from '../../core/oci/refusal.js';
import { ownRequest, type Target } from '../../core/plan/preview.js';
import type { Identity } from '../../evidence/history.js';
import { historiesOf, type Records } from '../../evidence/records.js';
import { whyHarmless } from '../known-programs.js';
import { keptOf, levelsOf } from './levels.js';
import { destinationsIn, unseenNeed } from './need.js';
import { unconfirmed } from './profile-search.js';
import { type Advice, reportOn } from './report.js';
import { risksOf } from './risks.js';
import { needsSeen } from './seen-needs.js';

const ELSEWHERE = 'Or give its manifest to "entitle suggest" on a machine with Docker or Podman';
const UNTRIED = 'No trial has confirmed this. Try it on one replica first.';

export function suggestFromHistory(target: Target, identity: Identity, records?: Records): Advice {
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
  const needs = needsSeen(histories, facts);
  const kill = unseenNeed('capability', 'CAP_KILL', "no stop was seen, and it must signal another user's workers then");
  if (needs.some(({ subject }) => subject === 'CAP_SETUID') && !histories.some(({ stops }) => stops)) needs.push(kill);

  const families = levelsOf(target);
  const granted = ownRequest(target).filter((name) => families.some(({ grants }) => grants.includes(name)));
  const opened = { entitlements: granted, failures: [] };
  const search = { facts, isJob: false, kept: keptOf(target), families, opened, restarts: false };
  const serious = needs.filter((need) => !whyHarmless(need));
  const { edits, ...advice } = reportOn(search, unconfirmed(search, serious), histories, records);
  return { ...advice, risks: [UNTRIED, ...risksOf(needs, edits)], tighter: [], destinations: destinationsIn(needs) };
}
