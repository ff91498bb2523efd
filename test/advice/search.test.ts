import { expect, test } from 'vitest';
import { firstPassing, tightened } from '../../src/advice/suggest/search.js';

const FAMILIES = [
  { restrictions: ['a0', 'a1'], grants: ['a2', 'a3'] },
  { restrictions: ['b0'], grants: ['b1', 'b2'] },
  { restrictions: ['c0'], grants: ['c1'] },
];

async function found(works) {
  const attempt = async (request) => (works(request.join()) ? undefined : 'no');
  return (await tightened(FAMILIES, await firstPassing(FAMILIES, attempt), attempt)).entitlements.sort();
}

test('a workload that needs nothing gets the tightest of each', async () => {
  expect(await found(() => true)).toEqual(['a0', 'b0', 'c0']);
});

test('grants are added together where needed, each at its mildest level', async () => {
  expect(await found((request) => /a3/.test(request) && /b[12]/.test(request))).toEqual(['a3', 'b1', 'c0']);
});

test('a workload that fails with every grant is refused', () =>
  expect(found(() => false)).rejects.toThrow(/fails as it is/));
