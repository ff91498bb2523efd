import { expect, test } from 'vitest';
import { firstPassing, tightened } from '../../src/advisor/suggest/search.js';

const FAMILIES = [
  { restrictions: ['a0', 'a1'], grants: ['a2', 'a3'] },
  { restrictions: ['b0'], grants: ['b1', 'b2'] },
  { restrictions: ['c0'], grants: ['c1'] },
];

function* search() {
  function* attempt(request) {
    return yield request.join();
  }
  return yield* tightened(FAMILIES, yield* firstPassing(FAMILIES, attempt), attempt, () => undefined);
}

function found(works) {
  const steps = search();
  let step = steps.next();
  while (!step.done) step = steps.next(works(step.value) ? undefined : 'no');
  return step.value.entitlements.sort();
}

test('a workload that needs nothing gets the tightest of each', () => {
  expect(found(() => true)).toEqual(['a0', 'b0', 'c0']);
});

test('grants are added together where needed, each at its mildest level', () => {
  expect(found((request) => /a3/.test(request) && /b[12]/.test(request))).toEqual(['a3', 'b1', 'c0']);
});

test('a workload that fails with every grant is refused', () =>
  expect(() => found(() => false)).toThrow(/fails as it is/));
