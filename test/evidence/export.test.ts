import fc from 'fast-check';
import { expect, test } from 'vitest';
import { coverageOf } from '../../src/evidence/coverage.js';
import { exportOf, recordsOf } from '../../src/evidence/export.js';
import { emptyHistory, HistoryWriter } from '../../src/evidence/history.js';
import { readExport } from '../../src/evidence/read.js';
import { exportFor } from '../../src/watcher/exports.js';
import { SEEDED } from '../support/arbitraries.js';

const WEB = { engine: 'containerd', name: 'shop/web/app', image: 'web:1' };
const HOUR = 3_600_000;
const RUN = { id: 'a', name: 'shop/web-1/app', entitlements: [], isFromStart: true, denials: 0, last: 0 };

/** A node's export after its replica has written to `folders`, one in each hour. */
function nodeAfter(name, folders, { history = {}, ...more } = {}) {
  const writer = new HistoryWriter({ ...emptyHistory(WEB, 0), starts: 1, stops: 1, runs: [RUN], ...history });
  for (const [hour, subject] of folders.entries())
    writer.add({ kind: 'write', subject }, { program: 'app', count: 1, isDenied: false }, hour * HOUR);
  const exported = folders.length * HOUR;
  const record = { version: 1, periods: [[0, exported]], missed: 0, damaged: 0 };
  const host = {
    id: `id-${name}`,
    name,
    exported,
    histories: [writer.current(0)],
    damaged: [],
    record,
    watcher: {},
    ...more,
  };
  return readExport(JSON.stringify(exportOf([host])));
}

const countIn = ({ histories }) =>
  histories.flatMap(({ entries }) => entries).reduce((sum, { count }) => sum + count, 0);
const lacksOf = (records) => coverageOf(records.histories, records).lacks;

test('merging is the same in any order and in any steps, and counts each write once however often it was exported', () => {
  const folder = fc.nat(400).map((n) => `/srv/${n % 3}/${n}`);
  const node = fc.record({
    folders: fc.array(folder, { maxLength: 300, size: 'max' }),
    cuts: fc.array(fc.nat(300), { maxLength: 2 }),
  });
  fc.assert(
    fc.property(fc.array(node, { minLength: 1, maxLength: 4 }), fc.nat(), (nodes, turn) => {
      const files = nodes.flatMap(({ folders, cuts }, at) =>
        [...cuts, 300].map((cut) => nodeAfter(`node-${at}`, folders.slice(0, cut))),
      );
      const whole = recordsOf(files);
      const [head, tail] = [files.slice(0, turn % files.length), files.slice(turn % files.length)];
      const again = (some) => readExport(JSON.stringify(exportFor(recordsOf(some).histories, recordsOf(some))));
      for (const other of [files.toReversed(), [...tail, ...head, ...tail], [again(tail), again(head)]])
        expect(recordsOf(other)).toEqual(whole);
      expect([countIn(whole), whole.histories[0].starts]).toEqual([
        nodes.flatMap(({ folders }) => folders).length,
        nodes.length,
      ]);
    }),
    { ...SEEDED, numRuns: 40 },
  );
});

test('a history that was forgotten and began again adds to its earlier export', () => {
  const files = [nodeAfter('a', ['/one']), nodeAfter('a', ['/two', '/two'], { history: { first: 5 } })];
  expect(countIn(recordsOf(files))).toBe(3);
});

test("every host's gaps are kept, with its name", () => {
  const record = {
    version: 1,
    periods: [
      [0, HOUR],
      [3 * HOUR, 4 * HOUR],
    ],
    missed: 2,
    damaged: 0,
  };
  const files = [
    nodeAfter('whole', ['/srv']),
    nodeAfter('late', ['/srv'], { history: { runs: [], starts: 0, stops: 0 } }),
    nodeAfter('busy', ['/srv'], { history: { lost: 7, gaps: { '32-bit': 1 } } }),
    nodeAfter('paused', ['/srv'], { record }),
    nodeAfter('idle', [], { histories: [], watcher: undefined }),
    exportOf([], ['far, which runs no watcher']),
  ];
  expect(lacksOf(recordsOf(files.slice(0, 1)))).toEqual([]);
  expect(lacksOf(recordsOf([...files, ...files]))).toEqual([
    'its first start, or any start (on late)',
    'a stop (on late)',
    '7 events for which there was no room (on busy)',
    'the system calls of a 32-bit program (on busy)',
    '1 gap of 2 hours in all, when the watcher was not running (on paused)',
    'anything since 1970-01-01 00:00 UTC, as the watcher is not running (on idle)',
    '2 containers that ended before the watcher could tell whose they were (on paused)',
    'anything on the node far, which runs no watcher',
  ]);
});

test('what only the merged history has no room for is a gap too', () => {
  const entriesOn = (node) =>
    Array.from({ length: 200 }, (_, n) => ({
      ...{ kind: 'destination', subject: `host-${node}-${n}:80`, aliases: [] },
      ...{ program: 'app', isDenied: false, count: 1, first: 0, last: 0 },
    }));
  const files = ['a', 'b'].map((name) => nodeAfter(name, [], { history: { entries: entriesOn(name) } }));
  expect(lacksOf(recordsOf(files))).toEqual(['80 events for which the merged history has no room']);
});

test.each([
  ['not a whole object of JSON', (text) => text.slice(0, -1)],
  ['not an export of histories', () => JSON.stringify(emptyHistory(WEB))],
  ['in version 2 of the format', (text) => text.replace('"version":1', '"version":2')],
  ['in version 3 of the format', (text) => text.replace('"version":2', '"version":3')],
  ['hosts.0.histories.0.entries.0.count must be >= 0', (text) => text.replace('"count":1', '"count":-1')],
  ['hosts.0.histories.0.entries.0', (text) => text.replace('"/srv"', '"srv"')],
])('a file is refused as "%s"', (fault, edit) => {
  expect(() => readExport(edit(JSON.stringify(nodeAfter('a', ['/srv']))))).toThrow(fault);
});
