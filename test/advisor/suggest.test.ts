// What no recorded workload shows, on a simulated one.

import { expect, test } from 'vitest';
import { nextStep } from '../../src/advisor/suggest/suggest.js';
import { REQUEST_ANNOTATION } from '../../src/core/entitlements/request.js';
import { buildPolicy } from '../../src/core/policy/policy.js';
import { TomlFile } from '../../src/core/policy/toml-file.js';
import { emptyHistory } from '../../src/evidence/history.js';
import { NO_RECORD } from '../../src/evidence/records.js';
import { adviceFrom, targetFor } from '../support/advisor.js';
import { fixture } from '../support/host.js';

const seen = (use, isDenied = false) => ({ ...use, program: 'app', isDenied, count: 1, first: 0, last: 0 });
const CHOWN = { kind: 'capability', subject: 'CAP_CHOWN', operation: { does: 'chown' } };
const creating = (path) => ({ kind: 'write', subject: path, access: { verb: 'create', path } });

const running = (subject, more) => ({ kind: 'program', subject, isWritable: false, ...more });
const reaching = (subject) => ({ kind: 'destination', subject, aliases: [] });
const WEEK = 7 * 86_400;

function questionFor({ policy = '', request = '', history, tightest }) {
  const spec = { ...fixture('docker-default'), mounts: [], annotations: { [REQUEST_ANNOTATION]: request } };
  const target = targetFor(spec, buildPolicy(new TomlFile(Buffer.from(policy), 'policy.toml')));
  const identity = { engine: 'docker', name: 'app', image: 'app:1' };
  const histories = history
    ? [{ ...emptyHistory(identity, 0), ...history, entries: history.uses?.map((use) => seen(use)) ?? [] }]
    : [];
  const records = { histories, damaged: [], record: NO_RECORD, isReadable: true };
  return { facts: { target, identity, hasEngine: true, ports: ['8080/tcp'] }, records, tightest };
}

/** `fails` is given a trial's request as text, and the trial. */
function suggest({ uses = [], sight = 'full', fails = () => false, denied = () => [], processes = [], ...given }) {
  const entries = uses.map((use) => seen(use));
  let first = { isJob: false, processes, ports: ['8080/tcp'], entries, sight, hasLosses: false, written: [] };
  const { advice, trials } = adviceFrom(questionFor(given), (trial) => {
    const request = trial.request.join();
    const result = { denied: trial.isWatched ? denied(request).map((use) => seen(use, true)) : [] };
    if (fails(request, trial)) return { ...result, failure: 'it exited 1' };
    [result.first, first] = [first, undefined];
    return result;
  });
  return { ...advice, trials };
}

test('the same question and results give the same step, and neither is changed', () => {
  const question = questionFor({ policy: 'allow = ["*"]' });
  const results = [{ failure: 'it exited 1', denied: [] }];
  const before = JSON.stringify([question, results]);
  const [later, earlier, again] = [results, [], results].map((given) => nextStep(question, given).trial.request);
  expect([earlier, later, again]).toEqual([[], ['security.memory-lock'], ['security.memory-lock']]);
  expect(JSON.stringify([question, results])).toBe(before);
});

test('a grant is tried only where the policy allows it, and is shown with its reason', () => {
  const fails = (request) => !request.includes('debug');
  expect(() => suggest({ fails })).toThrow(/fails as it is/);
  const { entitlements, keeps } = suggest({ fails, policy: 'allow = ["debug"]' });
  expect([entitlements.includes('debug'), keeps[0]]).toEqual([true, { what: 'debug', reason: expect.any(String) }]);
});

test('what the confirming trial is denied is added, even though it passes', () => {
  const denied = (request) => (request.includes('chown') ? [] : [CHOWN]);
  expect(suggest({}).entitlements).toContain('security.keep=none');
  expect(suggest({ denied }).entitlements).toContain('security.keep=chown');
});

test('a program that fails if its folder exists gets the parent', () => {
  const uses = [creating('/var/lib/app')];
  expect(suggest({ uses }).entitlements).toContain('security.fs-write=/var/lib/app');
  const fails = (request) => request.includes('=/var/lib/app');
  expect(suggest({ uses, fails }).entitlements).toContain('security.fs-write=/var/lib');
});

test('what only a second start needs is found by a search that starts it twice', () => {
  const fails = (request, { restarts }) => restarts && request.includes('security.keep=') && !request.includes('chown');
  expect(suggest({ sight: 'none', fails }).entitlements).toEqual(
    expect.arrayContaining(['security.keep=chown', 'security.fs-read-only']),
  );
});

test('a workload that fails whenever its answer is confirmed is refused', () => {
  expect(() => suggest({ fails: (_, { isWatched }) => isWatched })).toThrow(/passed once and then failed/);
});

test.each([
  ['its own edits', '[entitlement."acme.strict"]\ndrop-capabilities = ["CHOWN"]'],
  [
    'what it includes',
    '[entitlement."acme.strict"]\nincludes = ["acme.no-chown"]\n[entitlement."acme.no-chown"]\ndrop-capabilities = ["CHOWN"]',
  ],
])("an entitlement of the host's own stays in the answer, with the risk of %s", (_, policy) => {
  const { entitlements, risks, trials } = suggest({ policy, request: 'acme.strict,security.service', uses: [CHOWN] });
  expect([entitlements.includes('acme.strict'), entitlements.includes('security.service')]).toEqual([true, false]);
  expect(trials.filter(({ request }) => !request.includes('acme.strict'))).toEqual([]);
  expect(risks).toContain('It loses chown, although app was seen to change the owner of a file (in a trial).');
});

test("an entitlement of the host's own stays too where its name is in a built-in domain", () => {
  const policy = '[entitlement."security.no-chown"]\ndrop-capabilities = ["CHOWN"]';
  expect(suggest({ policy, request: 'security.no-chown' }).entitlements).toContain('security.no-chown');
});

const LISTS = ['network.allow=db:5432', 'security.fs-exec=/usr/bin/app'];
const ORDINARY = [running('/usr/bin/app'), reaching('db:5432')];
const split = ({ entitlements, audit }) =>
  [entitlements, audit].map((names) => names.filter((name) => /allow|fs-exec|programs/.test(name)));

test.each([
  ['no history', {}, false],
  ['six days', { history: { seconds: WEEK - 86_400 } }, false],
  ['a week with a lost event', { history: { seconds: WEEK, lost: 1 } }, false],
  ['a week that was partly under --light', { history: { seconds: WEEK, lightSeconds: 9 } }, false],
  ['a week', { history: { seconds: WEEK } }, true],
  ['--tightest', { tightest: true }, true],
])('with %s, the lists of programs and destinations are enforced or else audited', (_, given, isEnforced) => {
  expect(split(suggest({ uses: ORDINARY, ...given }))).toEqual(
    isEnforced ? [[...LISTS, 'security.fs-no-new-programs'], []] : [['security.fs-no-new-programs'], LISTS],
  );
});

test.each([
  ['the evidence', { uses: [running('/data/tool', { isWritable: true })] }, 'was seen to run /data/tool'],
  [
    'a known kind',
    { processes: [{ pid: '1', user: '5:5', program: 'java' }] },
    'java is a runtime that unpacks libraries',
  ],
  ['a trial', { fails: (request) => request.includes('no-new-programs') }, 'a trial failed under it'],
])('where %s speaks against security.fs-no-new-programs, that is audited and the reason is given', (_, given, text) => {
  const { entitlements, audit, notEnforced, risks } = suggest(given);
  expect([entitlements, audit].map((names) => names.includes('security.fs-no-new-programs'))).toEqual([false, true]);
  expect([notEnforced[0].reason, risks.join()]).toEqual([
    expect.stringContaining(text),
    expect.not.stringContaining('will be a finding'),
  ]);
});

test('what could not be seen is neither enforced nor audited, and the answer says so', () => {
  expect(
    suggest({ sight: 'none' })
      .notEnforced.filter(({ isAudited }) => !isAudited)
      .map(({ what }) => what),
  ).toEqual(['security.fs-exec', 'network.allow']);
});

test('a short history only adds to the evidence, and what is kept on a guess is audited as taken away', () => {
  const processes = [{ pid: '1', user: '0:0', program: 'supervisord' }];
  const { entitlements, audit } = suggest({ processes, history: { seconds: 25, uses: [CHOWN] } });
  expect([entitlements, audit]).toEqual([
    expect.arrayContaining(['security.keep=chown+kill+setgid+setuid', 'security.service']),
    expect.arrayContaining(['security.keep=chown', 'security.confined']),
  ]);
});

test('--tightest takes away what only the trials used and do without, and never what the history shows', () => {
  const uses = [CHOWN, creating('/etc/app')];
  const kept = (history) =>
    suggest({ uses, history, tightest: true }).entitlements.filter((name) => /keep|fs-write/.test(name));
  expect([kept(), kept({ uses })]).toEqual([
    ['security.keep=none'],
    ['security.fs-write=/etc/app', 'security.keep=chown'],
  ]);
});

test('an audit list that has been quiet for a week is moved into the enforced list', () => {
  const names = ['network.allow=*.test', 'network.allow=db:5432'];
  const history = (provenSeconds) => ({
    seconds: 2 * WEEK,
    lost: 1,
    runs: [{ last: 0, audit: [{ source: 'annotation', names }] }],
    quiet: [{ list: names.join(), provenSeconds }],
  });
  expect([WEEK - 1, WEEK].map((seconds) => split(suggest({ uses: ORDINARY, history: history(seconds) })))).toEqual([
    [['security.fs-no-new-programs'], LISTS],
    [[...names, 'security.fs-no-new-programs'], LISTS.slice(1)],
  ]);
});
