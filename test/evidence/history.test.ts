import { mkdirSync, mkdtempSync, readdirSync, rmSync, utimesSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { expect, onTestFinished, test } from 'vitest';
import { isWithin } from '../../src/core/oci/paths.js';
import { DAY_MS, emptyHistory, HistoryWriter } from '../../src/evidence/history.js';
import { canonicalImage, ownerOfPod } from '../../src/watcher/identity.js';
import { fileOf, Store } from '../../src/watcher/store.js';

const WEB = { engine: 'docker', name: 'web', image: 'nginx:latest' };
const use = (kind, subject) => ({ kind, subject });
const by = (program) => ({ program, count: 1, isDenied: false });

function emptyStore() {
  const folder = mkdtempSync(`${tmpdir()}/entitle-store-`);
  onTestFinished(() => rmSync(folder, { recursive: true }));
  return new Store(folder);
}

test('many folders are merged where they crowd, and every write stays covered', () => {
  const writer = new HistoryWriter(emptyHistory(WEB));
  const paths = ['/etc/app', ...Array.from({ length: 5000 }, (_, n) => `/var/cache/app/${n % 70}/${n}`)];
  for (const path of paths) writer.add(use('write', path), by('app'));
  const { entries } = writer.current();
  expect(entries.length).toBeLessThanOrEqual(256);
  expect(entries.reduce((sum, { count }) => sum + count, 0)).toBe(paths.length);
  expect(paths.filter((path) => !entries.some(({ subject }) => isWithin(path, subject)))).toEqual([]);
  expect(entries.filter(({ subject }) => !isWithin(subject, '/var/cache/app'))).toMatchObject([
    { subject: '/etc/app' },
  ]);
});

test('writes that no merging can join are counted as lost', () => {
  const writer = new HistoryWriter(emptyHistory(WEB));
  for (let n = 0; n < 400; n++) writer.add({ ...use('write', '/srv'), capability: `CAP_${n}` }, by('app'));
  const { entries, lost } = writer.current();
  expect([entries.length, lost]).toEqual([320, 80]);
});

test('many program names hide no capability, and what has no room is counted', () => {
  const writer = new HistoryWriter(emptyHistory(WEB));
  for (let n = 0; n < 1000; n++) writer.add(use('capability', 'CAP_CHOWN'), by(`name-${n}`));
  writer.add(use('capability', 'CAP_MKNOD'), by('last'));
  for (let n = 0; n < 1000; n++) writer.add(use('destination', `host-${n}:80`), by('app'));
  const { entries, lost } = writer.current();
  expect([entries.some(({ subject }) => subject === 'CAP_MKNOD'), entries.length < 600, lost]).toEqual([
    true,
    true,
    680,
  ]);
});

test('an entry goes after 90 days, unless it came since the last start', () => {
  const now = Date.now();
  const writer = new HistoryWriter({ ...emptyHistory(WEB), lastStart: now - 200 * DAY_MS });
  for (const days of [300, 199, 1]) writer.add(use('write', `/day-${days}`), by('app'), now - days * DAY_MS);
  const subjects = () => writer.current().entries.map(({ subject }) => subject);
  expect(subjects()).toEqual(['/day-199', '/day-1']);
  writer.history.lastStart = now;
  expect(subjects()).toEqual(['/day-1']);
});

test("a damaged file is named and put aside, and a later release's is refused and left", () => {
  const store = emptyStore();
  const file = `${store.folder}/${fileOf(WEB)}`;
  writeFileSync(file, '{"version": 3}');
  expect(() => store.open(WEB)).toThrow(/later release/);
  writeFileSync(file, '{"version": 1, "workl');
  expect([store.all().damaged, store.open(WEB), readdirSync(store.folder)]).toEqual([
    [file],
    null,
    [`${fileOf(WEB)}.damaged`],
  ]);
});

const ENTRY = { ...use('write', '/srv'), ...by('app'), first: 1, last: 1 };

test.each([
  ['runs.0 must be an object', { runs: [null] }],
  ['entries.0 must be an object', { entries: [null] }],
  ['entries.0 must be an object', { version: 1, entries: [null] }],
  ['entries.0.kind must be equal to one of', { entries: [{ ...ENTRY, kind: 'novel' }] }],
  ['entries.0.last must be <=', { entries: [{ ...ENTRY, last: 1e99 }] }],
  ['entries.0', { entries: [{ ...ENTRY, kind: 'destination' }] }],
  ['entries.0', { entries: [{ ...ENTRY, kind: 'destination', aliases: [], subject: 'a:1,security.admin' }] }],
  ['lost must be a number', { lost: 'none' }],
  ['in version 3 of the format', { version: 3 }],
  ['it has no version', { version: undefined }],
  ['another workload', { workload: { ...WEB, name: 'renamed' } }],
])('a file of which "%s" is named, and hides no other', (fault, edit) => {
  const store = emptyStore();
  const other = emptyHistory({ ...WEB, name: 'other' });
  store.save(other);
  const file = `${store.folder}/${fileOf(WEB)}`;
  writeFileSync(file, JSON.stringify({ ...emptyHistory(WEB), ...edit }));
  expect(store.all()).toMatchObject({
    histories: [other],
    damaged: [file],
    faults: { [file]: expect.stringContaining(fault) },
  });
});

test("a folder in a history's place, and a damaged record of the watcher's, count as gaps", () => {
  const store = emptyStore();
  mkdirSync(`${store.folder}/${fileOf(WEB)}`);
  writeFileSync(`${store.folder}/watcher.json`, '{"version": 1, "periods": [null], "missed": 0, "damaged": 0}');
  expect([store.all().damaged.length, store.openRecord()]).toEqual([
    2,
    expect.objectContaining({ periods: [], damaged: 1 }),
  ]);
});

test.each([
  ['/srv/caf\udce9/in', '/srv'],
  [`/srv${'/a'.repeat(100)}`, `/srv${'/a'.repeat(63)}`],
  [`/srv${`/${'n'.repeat(255)}`.repeat(3)}`, `/srv${`/${'n'.repeat(255)}`.repeat(2)}`],
  ['/srv/😀', '/srv/😀'],
])('a write that no request could name is kept as one to a folder above it (%#)', (path, kept) => {
  const writer = new HistoryWriter(emptyHistory(WEB));
  writer.add(use('write', path), by('app'));
  expect(writer.current().entries).toMatchObject([{ subject: kept }]);
});

test('pruning removes old histories and half-written files, and keeps one that is in use', () => {
  const store = emptyStore();
  const [old, active] = ['old', 'active'].map((name) => ({ ...WEB, name }));
  for (const workload of [WEB, old, active]) store.save(emptyHistory(workload));
  for (const workload of [old, active]) utimesSync(`${store.folder}/${fileOf(workload)}`, 1, 1);
  writeFileSync(`${store.folder}/${fileOf(WEB)}.tmp-1-a`, '{');
  store.prune(new Set([fileOf(active)]));
  expect(readdirSync(store.folder).sort()).toEqual([WEB, active].map(fileOf).sort());
});

test.each([
  ['shop-7d9c5b6f4d-x2x9z', 'shop'],
  ['node-agent-q8b2k', 'node-agent'],
  ['db-0', 'db'],
  ['backup-29134560-7hk2m', 'backup'],
  ['my-debug', 'my-debug'],
])('the owner of the pod %s is %s', (pod, owner) => expect(ownerOfPod(pod)).toBe(owner));

test('an image has one spelling', () => {
  expect(['nginx', 'docker.io/library/nginx:latest', 'host.test:5000/app'].map(canonicalImage)).toEqual([
    'nginx:latest',
    'nginx:latest',
    'host.test:5000/app:latest',
  ]);
});
