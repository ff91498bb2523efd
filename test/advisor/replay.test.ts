// The advisor on what real containers were seen to do. "npm run record" records them again.
import { expect, test } from 'vitest';
import { STOCK } from '../../integration/images/stock.mjs';
import { WORKLOADS } from '../../integration/later/workloads.mjs';
import { suggestFromHistory } from '../../src/advisor/suggest/from-history.js';
import { reportOnHistory } from '../../src/advisor/why/report.js';
import { fromVersion1 } from '../../src/evidence/version-1.js';
import { adviceFrom, targetFor } from '../support/advisor.js';
import { answersFile, answersText, loadRecordings, recordedNames } from '../support/recordings.mjs';

const keyOf = ({ request, user, restarts, isWatched }) =>
  JSON.stringify([request.toSorted(), user, restarts || Boolean(isWatched), Boolean(isWatched)]);

function suggested({ spec, facts, records, tightest, trials }) {
  const left = [...trials];
  const { advice } = adviceFrom({ facts: { ...facts, target: targetFor(spec) }, records, tightest }, (asked) => {
    const at = left.findIndex(({ trial }) => keyOf(trial) === keyOf(asked));
    if (at < 0) throw new Error(`no trial of ${keyOf(asked)} was recorded. If it is wanted, run: sudo npm run record`);
    expect(asked.label).toBe(left[at].trial.label);
    return left.splice(at, 1)[0].result;
  });
  expect(left.map(({ trial }) => trial.label)).toEqual([]);
  return advice;
}

function answerTo(how, recording) {
  const { spec, facts, records, entitlements, sudo } = recording;
  if (how === 'node') return suggestFromHistory(targetFor(spec), facts.identity, records);
  if (!entitlements) return suggested(recording);
  const inquiry = { ...targetFor({}), entitlements, isForecast: how === 'forecast', findSudo: () => sudo };
  return reportOnHistory(records.histories[0], records, inquiry);
}

test('every workload has been recorded', () => {
  const names = (suite, workloads) => Object.keys(workloads).map((name) => `${suite}-${name}`);
  expect(recordedNames()).toEqual([...names('later', WORKLOADS), ...names('stock', STOCK)].sort());
});

test.each(recordedNames())('%s gets the same trials and the same answers as when it was recorded', async (name) => {
  const cases = Object.entries(loadRecordings(name, fromVersion1));
  const answers = Object.fromEntries(cases.map(([how, recording]) => [how, answerTo(how, recording)]));
  await expect(answersText(answers)).toMatchFileSnapshot(answersFile(name));
});
