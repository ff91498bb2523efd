import { expect, test } from 'vitest';
import { parseRecord, recordOf } from '../../src/core/plan/record.js';
import { checkUpdate } from '../../src/core/plan/update.js';
import { enforced, host, orRefusal } from '../support/host.js';

const MB = 2 ** 20;
const record = recordOf(enforced({}, 'resources.memory=64M,resources.cpus=0.5'), host);
const live = () => ({ quota: 50_000n, period: 100_000n, memory: BigInt(32 * MB), swapOnly: BigInt(32 * MB) });

test.each([
  [{ memory: { limit: 0, swap: 0 }, cpu: { quota: 0, period: 0 } }, true],
  [{ memory: { limit: 64 * MB, swap: 64 * MB } }, true],
  [{ memory: { limit: 48 * MB } }, false],
  [{ unified: { 'memory.swap.max': String(33 * MB) } }, false],
  [{ cpu: { quota: 100_000, period: 200_000 } }, true],
  [{ cpu: { period: 99_999 } }, false],
  [{ unified: { 'cpu.max': 'max' } }, false],
  [{ pids: { limit: -1 } }, true],
])('the update %j is within the ceilings: %s', (update, isWithin) => {
  expect(orRefusal(() => checkUpdate(update, record, live) ?? true) ?? false).toBe(isWithin);
});

test('a record from a newer release is refused, and not taken for none', () => {
  expect(() => parseRecord('{"version":2}')).toThrow(/a newer entitled-runc/);
});
