import { appendFileSync, mkdtempSync, rmSync, truncateSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { afterAll, expect, test } from 'vitest';
import { endOfLog } from '../../src/watcher/kernel-log.js';

const folder = mkdtempSync(`${tmpdir()}/entitle-log-`);
afterAll(() => rmSync(folder, { recursive: true }));

test('a small log is read whole, and a missing one is empty', async () => {
  writeFileSync(`${folder}/small`, 'first\nsecond\n');
  expect(await endOfLog(`${folder}/small`)).toBe('first\nsecond\n');
  expect(await endOfLog(`${folder}/missing`)).toBe('');
});

test('a log of any size still gives its newest lines, and no part of a line', async () => {
  writeFileSync(`${folder}/large`, 'oldest\n');
  truncateSync(`${folder}/large`, 200 * 2 ** 20);
  appendFileSync(`${folder}/large`, '\nnewer\nnewest\n');
  expect(await endOfLog(`${folder}/large`)).toBe('newer\nnewest\n');
});
