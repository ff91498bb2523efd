// Runs on a private host. It asks the advisor one question, and prints all that the advisor was given, with its answer.
// Usage: trials|tightest|plain|history|node RUN_COMMAND..., or why CONTAINER, or forecast CONTAINER REQUEST
import { suggestFromHistory } from '../../src/advisor/suggest/from-history.js';
import { reportOnHistory } from '../../src/advisor/why/report.js';
import { entitlementsIn } from '../../src/core/plan/named.js';
import { findRun, historiesOf } from '../../src/evidence/records.js';
import { loadPolicy } from '../../src/runtime/wrapper/policy-file.js';
import { runnablesOf } from '../../src/trial/open.js';
import { suggestFor } from '../../src/trial/suggest.js';
import { sudoFinder } from '../../src/trial/why.js';
import { readRecords } from '../../src/watcher/store.js';
import { onThisHost } from '../../src/workload/input.js';
import { workloadNamed } from '../../src/workload/naming.js';
import { findLive } from '../../src/workload/running.js';
import { packListing } from '../../test/support/recordings.mjs';

const [how, ...words] = process.argv.slice(2);

async function suggest() {
  const { signal } = new AbortController();
  const workload = await workloadNamed({ words });
  const [open] = await runnablesOf(workload, signal, how === 'plain' ? { withProfile: true } : undefined);
  const runnable = await open();
  const { target, identity, ports, published, hasEngine, sharesNetwork, hasNoNetwork, plain } = runnable;
  const all = how === 'history' || how === 'node' ? await readRecords() : undefined;
  const records = all && { ...all, histories: historiesOf(all, identity) };
  const [tightest, trials] = [how === 'tightest', []];
  const progress = { trying() {}, tried: (trial, result) => trials.push({ trial, result }) };
  try {
    const { name, answer, unjudged, ...advice } =
      how === 'node'
        ? suggestFromHistory(target, identity, records)
        : await suggestFor(runnable, { timeout: 120, signal, tightest, records }, progress);
    const facts = { identity, ports, published, hasEngine, sharesNetwork, hasNoNetwork, plain };
    return {
      recording: { spec: target.spec, facts, tightest, records, trials },
      answer: { ...advice, unjudged: unjudged.filter((text) => !runnable.notes.includes(text)) },
    };
  } finally {
    await runnable.close();
  }
}

async function why([name, request]) {
  const all = await readRecords();
  const { history, run } = findRun(all, name);
  const here = onThisHost(await loadPolicy());
  const entitlements = request ? entitlementsIn(request, here) : run.entitlements;
  const findSudo = sudoFinder((await findLive(run.id))?.state);
  const records = { ...all, histories: [history] };
  return {
    recording: { records, entitlements, sudo: findSudo() },
    answer: reportOnHistory(history, records, { ...here, entitlements, isForecast: Boolean(request), findSudo }),
  };
}

const found = await (how === 'why' || how === 'forecast' ? why(words) : suggest());
console.log(JSON.stringify(found, (_, value) => (value?.filled ? packListing(value) : value)));
