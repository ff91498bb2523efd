import { appendFileSync, readdirSync } from 'node:fs';
import { expect, onTestFinished, test, vi } from 'vitest';
import { scratch } from '../../integration/harness/scratch.mjs';
import { appendEvent, EventReader } from '../../src/watcher/reporting/event-files.js';
import { Folding, MOST_NEW, PERIOD_MS } from '../../src/watcher/reporting/folding.js';
import { Metrics, MOST_WORKLOADS } from '../../src/watcher/reporting/metrics.js';

const finding = (kind, subject) => ({
  type: 'finding',
  message: `${kind} ${subject}`,
  use: { kind, subject },
  count: 1,
});

test('repeats are folded, a flood hides no other kind, and every event is counted once', () => {
  vi.useFakeTimers();
  onTestFinished(() => vi.useRealTimers());
  const told = [];
  const folding = new Folding((event) => told.push(event));
  for (let index = 0; index < 1000; index++) folding.add(finding('write', index % 100));
  folding.add(finding('program', '/tmp/x'));
  folding.flush(false);
  expect([told.length, told.at(-1).message]).toEqual([MOST_NEW + 1, 'program /tmp/x']);
  vi.advanceTimersByTime(PERIOD_MS);
  folding.flush(false);
  expect(told.filter(({ type }) => type === 'dropped')).toMatchObject([{ count: 800 }]);
  expect(told.reduce((sum, { count }) => sum + count, 0)).toBe(1001);
  folding.add(finding('write', 'new'));
  expect(told.at(-1).message).toBe('write new');
});

test("a reader gets each event once across a rotation, and a flood pushes out no other workload's", async () => {
  const folder = scratch({});
  const event = (workload, message) => ({
    version: 1,
    time: new Date().toISOString(),
    type: 'warning',
    engine: 'docker',
    workload,
    container: '',
    containerId: '',
    message,
  });
  const [reader, read] = [new EventReader(folder), []];
  appendEvent(event('quiet', 'first'), folder);
  for (let index = 0; index < 2000; index++) {
    appendEvent(event('noisy', `${index}`.padEnd(2000)), folder);
    if (index % 111 === 1) read.push(...(await reader.next(({ workload }) => workload === 'noisy')));
  }
  expect(read.map(({ message }) => Number(message)).sort((a, b) => a - b)).toEqual([...Array(2000).keys()]);
  expect(readdirSync(folder)).toHaveLength(3);

  for (const name of readdirSync(folder)) appendFileSync(`${folder}/${name}`, '{"version":1,"ti');
  appendEvent(event('quiet', 'second'), folder);
  const fresh = new EventReader(folder);
  expect([(await fresh.next(({ workload }) => workload === 'quiet')).length, fresh.unread]).toEqual([2, 1]);
});

test('whoever names containers cannot make labels without end, or add a line', async () => {
  const metrics = new Metrics();
  for (let index = 0; index < 1000; index++) metrics.count({ workload: `a"}\nfake ${index}` }, finding('write', index));
  const text = await metrics.text({ containers: 1, unconfined: {}, sidecarsDown: 0, faultyAuditLists: 0 });
  const counts = [...text.matchAll(/^entitled_runc_findings_total.* (\d+)$/gm)].map(([, count]) => Number(count));
  expect([counts.length, counts.reduce((a, b) => a + b), /^fake/m.test(text)]).toEqual([
    MOST_WORKLOADS + 1,
    1000,
    false,
  ]);
});
