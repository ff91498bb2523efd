import fc from 'fast-check';
import { expect, test } from 'vitest';
import { requestAllowing } from '../../src/advisor/remedy.js';
import { editsNamed } from '../../src/core/plan/named.js';
import { emptyPolicy } from '../../src/core/policy/policy.js';
import { stoppedBy } from '../../src/evidence/stops.js';
import { enforced, host } from '../support/host.js';

const use = (kind, subject, more) => ({ kind, subject, ...more });
const HERE = { policy: emptyPolicy('policy.toml'), host };
const named = (names) => names.map((name) => ({ name }));
const by = (one, names) => stoppedBy(one, editsNamed(named(names), HERE));

test.each([
  [use('capability', 'CAP_SETUID'), 'security.confined', 'security.service'],
  [use('capability', 'CAP_SETFCAP'), 'security.keep=chown security.service', 'security.keep=chown+setfcap'],
  [
    use('privilege', '/bin/ping', { capability: 'CAP_NET_RAW' }),
    'network.user security.confined security.keep=none',
    'security.keep=net_raw',
  ],
  [use('write', '/var/a'), 'security.fs-read-only', 'security.fs-write=/var/a'],
  [
    use('write', '/var'),
    'security.fs-write=/srv security.fs-write=/var/a',
    'security.fs-write=/srv security.fs-write=/var',
  ],
  [use('write', '/'), 'network.user security.fs-write=/srv security.fs-write=/var', 'network.user'],
  [use('socket', 'inet'), 'network.none', 'network.user'],
  [use('socket', 'alg'), 'network.allow=a.test network.allow=b.test network.server', ''],
  [use('port', '80'), 'network.user', 'network.server'],
  [
    use('destination', 'db.test:5432', { aliases: ['192.0.2.1:5432'] }),
    'network.allow=none',
    'network.allow=db.test:5432',
  ],
  [use('call', 'unshare', { makesUserNamespace: true }), 'security.confined', ''],
  [use('volume', '/data'), 'host.devices.none', ''],
])('%j is stopped by %s, and allowed by "%s"', (one, tight, loose) => {
  expect(by(one, tight.split(' '))).not.toEqual([]);
  expect(requestAllowing(named(tight.split(' ')), [one], HERE).join(' ')).toBe(loose);
});

test.each([
  [
    use('destination', 'db.corp.test:5432', { aliases: ['db:5432', '192.0.2.1:5432'] }),
    ['network.allow=db', 'network.allow=192.0.2.0/24', 'network.allow=*.corp.test:5432'],
  ],
  [use('capability', 'CAP_IPC_LOCK'), ['security.keep=none,security.memory-lock']],
  [use('write', '/etc', { file: '/etc/one.conf' }), ['security.fs-write=/etc/one.conf']],
  [use('program', '/usr/bin/id'), ['security.fs-no-new-programs']],
])('%j is stopped by none of %j', (one, requests) => {
  expect(requests.flatMap((request) => by(one, request.split(',')))).toEqual([]);
});

test('the request that allows some uses stops none of them, and is one that the wrapper takes', () => {
  const uses = [
    ...['CAP_SETUID', 'CAP_NET_RAW', 'CAP_SETFCAP', 'CAP_KILL'].map((name) => use('capability', name)),
    ...[
      use('privilege', '/bin/su'),
      use('port', '80'),
      use('socket', 'inet'),
      use('call', 'ptrace'),
      use('volume', '/data'),
    ],
    ...[
      use('write', '/srv/a'),
      use('write', '/srv'),
      use('destination', 'a.test:1'),
      use('program', '/tmp/x', { isWritable: true }),
    ],
  ];
  const families = [
    ['network.none', 'network.user', 'network.server'],
    ['security.confined', 'security.service'],
    ['security.keep=none', 'security.keep=kill'],
    ['security.fs-read-only', 'security.fs-write=/opt'],
    ['host.devices.none', 'host.devices.view'],
  ];
  fc.assert(
    fc.property(fc.subarray(uses), fc.tuple(...families.map((levels) => fc.constantFrom(...levels))), (some, names) => {
      const request = requestAllowing(named(names), some, HERE);
      expect(some.flatMap((one) => by(one, request))).toEqual([]);
      enforced({}, request.filter((name) => !/^network.allow|fs-write/.test(name)).join());
    }),
  );
});

test('a write is put down to the list of writable paths, and not to the read-only root that another entitlement includes', () => {
  const request = ['security.fs-no-new-programs', 'security.fs-read-only', 'security.fs-write=/opt'];
  expect(by(use('write', '/srv/a'), request)).toEqual(['security.fs-write=/opt']);
  expect(by(use('write', '/srv/a'), request.slice(0, 2))).toEqual(['security.fs-read-only']);
});
