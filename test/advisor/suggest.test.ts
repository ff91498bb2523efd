// What no recorded workload shows, on a simulated one.
import { expect, test } from 'vitest';
import { nextStep } from '../../src/advisor/suggest/suggest.js';
import { REQUEST_ANNOTATION } from '../../src/core/entitlements/request.js';
import { buildPolicy } from '../../src/core/policy/policy.js';
import { TomlFile } from '../../src/core/policy/toml-file.js';
import { adviceFrom, targetFor } from '../support/advisor.js';
import { fixture } from '../support/host.js';

const seen = (use, isDenied = false) => ({ ...use, program: 'app', isDenied, count: 1, first: 0, last: 0 });
const CHOWN = { kind: 'capability', subject: 'CAP_CHOWN', operation: { does: 'chown' } };
const creating = (path) => ({ kind: 'write', subject: path, access: { verb: 'create', path } });

function questionFor({ policy = '', request = '' }) {
  const spec = { ...fixture('docker-default'), mounts: [], annotations: { [REQUEST_ANNOTATION]: request } };
  const target = targetFor(spec, buildPolicy(new TomlFile(Buffer.from(policy), 'policy.toml')));
  return { facts: { target, hasEngine: true, ports: ['8080/tcp'] } };
}

/** `fails` is given a trial's request as text, and the trial. */
function suggest({ uses = [], sight = 'full', fails = () => false, denied = () => [], ...given }) {
  const entries = uses.map((use) => seen(use));
  let first = { isJob: false, processes: [], ports: ['8080/tcp'], entries, sight, hasLosses: false, written: [] };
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
