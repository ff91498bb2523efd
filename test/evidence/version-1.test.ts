import { mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { expect, onTestFinished, test } from 'vitest';
import { describeUse } from '../../src/evidence/describe.js';
import { HistoryWriter } from '../../src/evidence/history.js';
import { detailsOf } from '../../src/evidence/use.js';
import { fromVersion1, refusalInSentence } from '../../src/evidence/version-1.js';
import { judge } from '../../src/runtime/sidecar/api-filter/judge.js';
import { fileOf, Store } from '../../src/watcher/store.js';

const FOLDER = new URL('../fixtures/history-1/', import.meta.url);

/** All that version 1 held of an entry. */
function asVersion1(entry) {
  const { kind, subject, by, program, isDenied, count, first, last } = entry;
  const details = detailsOf(entry).length ? detailsOf(entry) : undefined;
  return { kind, subject, tried: describeUse(entry), details, by, program, isDenied, count, first, last };
}

function storeWith(history) {
  const store = new Store(mkdtempSync(`${tmpdir()}/entitle-store-`));
  onTestFinished(() => rmSync(store.folder, { recursive: true }));
  writeFileSync(`${store.folder}/${fileOf(history.workload)}`, JSON.stringify(history));
  return store;
}

test.each(readdirSync(FOLDER))('%s opens whole, and is still whole once the watcher has saved it', (name) => {
  const old = JSON.parse(readFileSync(new URL(name, FOLDER), 'utf8'));
  expect([old.version, old.entries.length > 10]).toEqual([1, true]);
  const store = storeWith(old);
  store.save(new HistoryWriter(store.open(old.workload)).current(old.last));
  expect(readFileSync(`${store.folder}/${fileOf(old.workload)}`, 'utf8')).not.toContain('"tried"');
  const { entries, ...rest } = store.open(old.workload);
  expect({ ...rest, entries: entries.map(asVersion1) }).toEqual({
    ...old,
    version: 2,
    gaps: { 'version-1': 1 },
    entries: expect.arrayContaining(old.entries),
  });
  expect(entries).toHaveLength(old.entries.length);
});

const ODD = '/a b, by its\nfile';

test.each([
  ...[
    [`change the owner of ${ODD}`, { does: 'chown', path: ODD }],
    ['change the owner of a file', { does: 'chown' }],
    ["change another user's /a", { does: 'chmod', path: '/a' }],
    ["change another user's file", { does: 'chmod' }],
    ["remove another user's /a", { does: 'unlink', path: '/a' }],
    ['make the device /a', { does: 'mknod', path: '/a' }],
    ['change its root to /a', { does: 'chroot', path: '/a' }],
    ['set a file capability on /a', { does: 'setcap', path: '/a' }],
    [`use ${ODD} against its mode`, { does: 'bypass-mode', path: ODD }],
    ['use a file against its mode', { does: 'bypass-mode' }],
    ['run /a, which has the file capability CAP_KILL', { does: 'exec', path: '/a' }],
    ['change its user', { does: 'setuid' }],
    ['change its groups', { does: 'setgid' }],
    ["signal another user's process", { does: 'kill' }],
    ['change its capabilities', { does: 'capset' }],
    ['keep CAP_KILL and give up other capabilities', { does: 'retain' }],
    ["write to the kernel's audit log", { does: 'audit' }],
    ['read a file against its mode', { does: 'bypass-read-mode' }],
    ["keep a file's setgid bit", { does: 'keep-setgid-bit' }],
    ['open a raw socket', { does: 'raw-socket' }],
    ['configure the network', { does: 'configure-network' }],
    ['raise its priority', { does: 'raise-priority' }],
    ['lock memory', { does: 'lock-memory' }],
    ['set the clock', { does: 'set-clock' }],
    ['raise a limit', { does: 'raise-limit' }],
    ['listen on port 80', { does: 'bind', port: 80 }],
    ['listen on a port below 1024', { does: 'bind' }],
    ['call mount', { does: 'call', name: 'mount' }],
  ].map(([tried, operation]) => ['capability', 'CAP_KILL', tried, [], { operation }]),
  ['privilege', '/a', 'gain the privileges of the setuid program /a', [], { bit: 'setuid' }],
  ['privilege', '/a', 'gain the privileges of the setgid program /a', [], { bit: 'setgid' }],
  [
    'privilege',
    '/a',
    'open a raw socket, by its file capability',
    ['CAP_NET_RAW'],
    { capability: 'CAP_NET_RAW', operation: { does: 'raw-socket' } },
  ],
  ['write', '/etc', 'write to /etc/a', ['/etc/a'], { access: { verb: 'write', path: '/etc/a' }, file: '/etc/a' }],
  ['write', '/', `create ${ODD}`, [], { access: { verb: 'create', path: ODD } }],
  ['volume', '/data', 'remove /data/a', [], { access: { verb: 'remove', path: '/data/a' } }],
  ['system-file', '/etc/hosts', 'write to /etc/hosts', [], { access: { verb: 'write', path: '/etc/hosts' } }],
  ['device', '/dev/fuse', 'open /dev/fuse', ['write'], { isWrite: true }],
  ['device', '/dev/fuse', 'open /dev/fuse', [], { isWrite: false }],
  ['program', '/tmp/a', 'run /tmp/a', ['writable'], { isWritable: true }],
  ['program', '(memory)', 'run a program from memory', ['writable'], { isWritable: true }],
  ['call', 'clone', 'call clone with CLONE_NEWUSER', ['new-user'], { makesUserNamespace: true }],
  ['call', 'bpf', 'call bpf', ['CAP_SYS_ADMIN'], { makesUserNamespace: false, capability: 'CAP_SYS_ADMIN' }],
  [
    'socket',
    'inet',
    'open a socket (AF_INET, SOCK_RAW)',
    ['CAP_NET_RAW'],
    { type: 'SOCK_RAW', capability: 'CAP_NET_RAW' },
  ],
  ['socket', '200', 'open a socket (AF_200)', [], {}],
  ['port', '80', 'listen on port 80', [], {}],
  ['destination', 'a.test:1', 'reach a.test:1', ['192.0.2.1:1'], { aliases: ['192.0.2.1:1'] }],
  ['host', 'https://a.test', 'reach https://a.test', [], {}],
  ['lookup', 'db', 'look up db', ['db.a.test'], { aliases: ['db.a.test'] }],
  ['ceiling', 'memory', 'get more memory, and was killed', [], { isRaising: false }],
  ['ceiling', 'cpus', 'use all the processor time that it wanted', [], { isRaising: false }],
  ['ceiling', 'pids', 'start another process or thread', [], { isRaising: false }],
  ['ceiling', 'open-files', 'open another file', [], { isRaising: false }],
  ['ceiling', 'open-files', 'raise its limit on open files', [], { isRaising: true }],
  ['api', 'none', 'reach /run/docker.sock', [], { socket: '/run/docker.sock' }],
  ['api', 'a.b', 'call GET "/info" on the engine', ['a.b'], { request: 'GET "/info"', needs: 'a.b' }],
  ['apparmor', 'write to /a', 'write to /a', [], {}],
])(
  'the %s %s with the sentence %j gets its fields, which give that sentence back',
  (kind, subject, tried, details, fields) => {
    const entry = fromVersion1({ kind, subject, tried, details });
    expect(entry).toEqual({ kind, subject, ...fields });
    expect([describeUse(entry), detailsOf(entry)]).toEqual([tried, details]);
  },
);

test('a sentence that was cut within its path keeps as much of the path as it had', () => {
  const path = `/${'a'.repeat(515)}`;
  const { operation } = fromVersion1({ kind: 'capability', subject: 'CAP_DAC_OVERRIDE', tried: `use ${path}` });
  expect(operation).toEqual({ does: 'bypass-mode', path });
});

test('an entry that version 1 could not have written makes its file count as damaged', () => {
  const workload = { engine: 'docker', name: 'web', image: 'a' };
  expect(storeWith({ version: 1, workload, runs: [], entries: [null] }).all().damaged).toHaveLength(1);
});

test.each([
  [{ only: [], denials: [] }, '/info'],
  [{ denials: [{ from: 'api.access=engine:read:deny', scopes: ['read'] }] }, '/info'],
  [{ only: [], denials: [] }, '/no "such" part'],
])("an earlier sidecar's sentence says as much as today's fields, under %j for %s", (rules, url) => {
  const { reason, api } = judge('GET', url, rules);
  expect(refusalInSentence(reason)).toEqual(api);
});
