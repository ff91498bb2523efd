// An image's own variable can hold a request, and the wrapper plans it as root, outside the container's limits.
import { expect, test } from 'vitest';
import { recordOf } from '../../src/core/plan/record.js';
import { BUILT_INS } from '../../src/index.js';
import { enforced, fixture, host, orRefusal } from '../support/host.js';

const FOLDER = { kind: 'folder', mode: 0o755, uid: 0, gid: 0, size: 0 };
const facts = { files: { ...host.files, status: () => FOLDER } };
const listOf = (count, item) => Array.from({ length: count }, (_, n) => item(n.toString(36))).join();

/** The least processor time of a few tries, which other work on the machine hardly changes. */
function cost(request, own = facts) {
  const tries = [1, 2, 3].map(() => {
    const before = process.cpuUsage();
    orRefusal(() => enforced(fixture('docker-default'), request, own));
    const { user, system } = process.cpuUsage(before);
    return (user + system) / 1000;
  });
  return Math.min(...tries);
}

test.each([
  ['writable paths', (n) => `security.fs-write=/${n}`],
  ['destinations', (n) => `network.allow=n${n}`],
  ['API rules', (n) => `api.access=${n}:a:deny`],
])('ten times the %s cost about ten times the time', (_, item) => {
  const [few, many] = [280, 2800].map((count) => `security.fs-no-new-programs,${listOf(count, item)}`);
  expect(enforced(fixture('docker-default'), many, facts).entitlements.length).toBeGreaterThan(2800);
  // A square would cost a hundred times.
  expect(cost(many)).toBeLessThan(30 * cost(few));
});

test('the record that every exec reads has the edits of a list once', () => {
  const editsFor = (count) =>
    recordOf(
      enforced(
        fixture('docker-default'),
        listOf(count, (n) => `security.fs-write=/${n}`),
        facts,
      ),
      host,
    ).edits;
  expect(editsFor(500)).toEqual(editsFor(1));
});

test.each(BUILT_INS.filter(({ kind }) => kind !== 'void').map(({ name }) => name))(
  'no single value of %s takes long',
  (name) => {
    for (const unit of ['a', '1', '.', '1.', ':', '/', '/a', '+', '-', '%41', '0']) {
      for (const [start, end] of [
        ['', '!'],
        ['[', '::'],
        ['', '::'],
        ['https://', '/a'],
        ['/', ''],
      ]) {
        const value = start + unit.repeat(60_000 / unit.length) + end;
        expect(cost(`${name}=${value}`), `${start}${unit}…${end}`).toBeLessThan(300);
      }
    }
  },
);

test("an image's links cannot multiply the cost of a request", () => {
  const chained = {
    status: (path) => (/\/link\d+$/.test(path) ? { ...FOLDER, kind: 'link' } : FOLDER),
    names: () => [],
    target: (path) => `${'x/../'.repeat(800)}/link${Number(/\d+$/.exec(path)[0]) + 1}`,
  };
  const request = listOf(2000, (n) => `security.fs-write=/link0/${n}`);
  expect(() => enforced(fixture('docker-default'), request, { files: chained })).toThrow(
    /too many folders and symbolic/,
  );
  expect(cost(request, { files: chained })).toBeLessThan(1000);
});
