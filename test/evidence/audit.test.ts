import fc from 'fast-check';
import { expect, test } from 'vitest';
import { auditOf } from '../../src/core/plan/audit-lists.js';
import { looseningFrom } from '../../src/core/plan/loosening.js';
import { editsOfRequest, entitlementsIn } from '../../src/core/plan/named.js';
import { planFor } from '../../src/core/plan/preview.js';
import { buildPolicy } from '../../src/core/policy/policy.js';
import { TomlFile } from '../../src/core/policy/toml-file.js';
import { judgeFor } from '../../src/evidence/audit.js';
import { afterStart, openLosses } from '../../src/evidence/confinement.js';
import { stoppedBy } from '../../src/evidence/stops.js';
import { AUDIT_ANNOTATION as AUDIT, REQUEST_ANNOTATION } from '../../src/index.js';
import { targetFor } from '../support/advisor.js';
import { fixture } from '../support/host.js';

const here = targetFor({});
const under = (text, pod) => ({ ...here, policy: buildPolicy(new TomlFile(Buffer.from(text), 'policy.toml')), pod });
const all = (request) => entitlementsIn(request, here);
const whole = (request) => all(request).map(({ name }) => name);

test('a container has a list from each of its annotations, its environment and the policy', () => {
  const spec = {
    annotations: { [AUDIT]: 'network.user, security.service', [`${AUDIT}/web`]: 'network.none' },
    process: { env: ['ENTITLED_RUNC_AUDIT=["security.fs-read-only"]'] },
  };
  const policy = 'audit = ["security.confined"]\n[namespace.shop]\naudit = ["security.keep=none"]';
  expect(auditOf(spec, under(policy, { namespace: 'shop', container: 'web' }))).toEqual({
    lists: [
      { source: 'annotation', names: ['network.none', 'security.service'] },
      { source: 'environment', names: ['security.fs-read-only'] },
      { source: 'policy', names: ['security.keep=none'] },
    ],
    problems: [],
  });
  expect(auditOf({}, under(policy, { namespace: 'other', container: 'web' })).lists[0].names).toEqual([
    'security.confined',
  ]);
  expect(auditOf(spec, under(policy, { namespace: 'shop', sandbox: true })).lists).toEqual([]);
});

test.each([
  [{ [AUDIT]: 'network.nome,security.service' }, 'unknown entitlement'],
  [{ [AUDIT]: 'resources.pids=9,security.service' }, 'no history can tell all that resources.pids=9 would stop'],
  [{ [AUDIT]: 'security.non-root,security.service' }, 'no history can tell'],
  [{ [AUDIT]: 'network.none,network.user,security.service' }, 'network.none'],
  [{ [AUDIT]: 'security.service', 'io.entitled-runc.audti': 'network.none' }, 'is ignored'],
  [{ [AUDIT]: 'security.service', [`${AUDIT}/web`]: 'network.none' }, 'is ignored'],
])('%j is a problem, and the rest is still audited', (annotations, text) => {
  const { lists, problems } = auditOf({ annotations }, here);
  expect([lists[0].names, problems]).toEqual([
    expect.arrayContaining(['security.service']),
    [expect.stringContaining(text)],
  ]);
});

test.each(['audit = 5', 'audit = ["network.nome"]', 'audit = [1]'])('a policy with %s stops no container', (text) => {
  const target = { ...under(text), spec: fixture('docker-default') };
  expect([planFor(target, 'network.none').entitlements.length, auditOf({}, target).problems.length]).toEqual([1, 1]);
});

test('no audit list changes what is enforced', () => {
  const spec = fixture('docker-default');
  const planned = (annotations, env = []) => {
    const process = { ...spec.process, env };
    const own = { ...spec, process, annotations: { [REQUEST_ANNOTATION]: 'security.confined', ...annotations } };
    return planFor({ ...here, spec: own }).edits;
  };
  const text = fc.oneof(fc.string(), fc.constantFrom('debug', 'security.admin', 'security.service', 'network.none'));
  const key = fc.constantFrom(AUDIT, `${AUDIT}/web`, `${AUDIT}s`, 'io.entitled-runc.adit');
  fc.assert(
    fc.property(key, text, text, (name, first, second) => {
      expect(planned({ [name]: first }, [`ENTITLED_RUNC_AUDIT=${second}`])).toEqual(planned({}));
    }),
    { seed: 1 },
  );
});

const USES = [
  { kind: 'write', subject: '/srv' },
  { kind: 'capability', subject: 'CAP_SETUID' },
  { kind: 'capability', subject: 'CAP_NET_RAW' },
  { kind: 'port', subject: '80' },
  { kind: 'program', subject: '/tmp/x', isWritable: true },
  { kind: 'destination', subject: 'a.test:443', aliases: [] },
];

test('beside no entitlements, a list finds what "why -e" does', () => {
  const items = [
    'security.service',
    'network.user',
    'security.fs-write=/srv',
    'security.fs-no-new-programs',
    'network.allow=b.test',
  ];
  fc.assert(
    fc.property(fc.subarray(items), (list) => {
      expect(USES.map(judgeFor(list, [], here)).map(({ by }) => by)).toEqual(
        USES.map((use) => stoppedBy(use, editsOfRequest(list, here))),
      );
    }),
    { seed: 1 },
  );
});

test('a list is judged beside what is enforced, and is not blamed for that', () => {
  const judge = judgeFor(['security.fs-no-new-programs'], all('security.fs-write=/srv,network.user'), here);
  const fromSrv = { kind: 'program', subject: '/srv/x', isWritable: false };
  expect([USES[0], USES[3], fromSrv].map((use) => judge(use).by)).toEqual([[], [], ['security.fs-no-new-programs']]);
});

test.each([
  ['security.confined', 'security.service', true],
  ['security.service', 'security.confined', false],
  ['security.fs-read-only', 'security.fs-write=/a', true],
  ['security.fs-write=/a', 'security.fs-write=/a/b', false],
  ['security.fs-write=/a', 'security.fs-write=/a,security.fs-write=/b', true],
  ['network.allow=a.test,network.allow=b.test', 'network.allow=a.test', false],
  ['network.allow=https://a.test', 'network.allow=a.test', true],
  ['resources.pids=9', 'resources.pids=90', true],
  ['resources.pids=90', 'resources.pids=9,network.none', false],
  ['security.keep=chown', 'security.keep=chown+kill', true],
  ['network.none', 'network.none,debug', true],
  ['network.none,debug', 'network.none', false],
  ['network.none', '', true],
])('from %s to %s loosens: %s', (before, after, isLooser) => {
  expect(Boolean(looseningFrom(whole(before), whole(after), here))).toBe(isLooser);
});

test('a loss stays open until a later start mends it and its container has ended', () => {
  const workload = { engine: 'docker', name: 'shop/web', image: 'shop:1' };
  let [known, time] = [undefined, 0];
  const start = (request) => {
    known = afterStart(known, workload, { id: `${++time}`, born: '1', time, entitlements: whole(request) }, here);
    return [false, true].map((isRunning) => known && openLosses(known, () => isRunning).length);
  };
  expect(['', 'network.user', 'network.none', 'network.user', '', 'network.none'].map(start)).toEqual([
    [undefined, undefined],
    [0, 0],
    [0, 0],
    [1, 1],
    [2, 2],
    [0, 2],
  ]);
});
