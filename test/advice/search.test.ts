import { expect, test } from 'vitest';
import { search } from '../../src/advice/suggest/search.js';

const LADDERS = [
  { restrictions: ['a0', 'a1'], grants: ['a2', 'a3'] },
  { restrictions: ['b0'], grants: ['b1', 'b2'] },
  { restrictions: ['c0'], grants: ['c1'] },
];

const found = async (works) =>
  (await search(LADDERS, async (request) => (works(request.join()) ? undefined : 'no'))).entitlements;

test('a workload that needs nothing gets the tightest of each', async () => {
  expect(await found(() => true)).toEqual(['a0', 'b0', 'c0']);
});

test('grants are added together where needed, each at its mildest level', async () => {
  expect(await found((request) => /a3/.test(request) && /b[12]/.test(request))).toEqual(['a3', 'b1', 'c0']);
});

test('a set that fails its confirming run is not suggested', async () => {
  let runs = 0;
  await expect(found(() => ++runs < 5)).rejects.toThrow(/passed once and then failed/);
});
