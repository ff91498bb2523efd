import { expect, test } from 'vitest';
import { Catalogue } from '../../src/core/entitlements/lookup.js';
import { parseName } from '../../src/index.js';
import { enforced } from '../support/host.js';

const resolve = (request) => new Catalogue().resolve(request).map(({ fullName }) => fullName);

test('a name splits at its last dot and its first equals sign', () => {
  expect(parseName('Acme.Web.mode=a.b:C=d')).toEqual({
    name: 'acme.web.mode',
    domain: 'acme.web',
    identifier: 'mode',
    value: 'a.b:C=d',
  });
  expect(parseName('debug')).toEqual({ name: 'debug', domain: '', identifier: 'debug' });
});

test.each(['', 'bare', '.a', 'a..b', 'a.b-', 'a.b--c', 'a_b.c', 'é.a'])('%j is no name', (text) => {
  expect(() => parseName(text)).toThrow(/is not an entitlement name/);
});

test.each([
  'network.none,debug',
  ' Network.None ;; DEBUG\n',
  '["network.none", "debug"]',
  '[network.none,debug]',
  `"'network.none', debug,"`,
])('%j asks for the same two', (request) => expect(resolve(request)).toEqual(['network.none', 'debug']));

test('every unknown name is reported at once, each with the nearest known one', () => {
  expect(() => resolve('netwrk.user confined')).toThrow(
    /Did you mean network.user\?.*Did you mean security.confined\?/,
  );
});

test.each([
  ['256M', 2 ** 28],
  ['256mb', 2 ** 28],
  ['512Mi', 2 ** 29],
  ['1.5g', 1.5 * 2 ** 30],
  ['129e6', 129e6],
  ['1048576', 2 ** 20],
])('resources.memory=%s is %i bytes, swap included', (size, bytes) =>
  expect(enforced({}, `resources.memory=${size}`).spec.linux.resources.memory).toEqual({ limit: bytes, swap: bytes }),
);

test.each(['1.5', '1500m'])('resources.cpus=%s is one and a half', (amount) => {
  expect(enforced({}, `resources.cpus=${amount}`).spec.linux.resources.cpu).toEqual({
    quota: 150_000,
    period: 100_000,
  });
});

test.each([
  ['resources.memory', /needs a value/],
  ['resources.memory=256', /not an amount from 1 MiB/],
  ['resources.pids=-1', /not an amount/],
  ['resources.cpus=0', /not an amount/],
  ['network.none=1', /takes no value/],
  ['apparmor.profile=../x', /not a profile's name/],
  ['apparmor.profile=web', /^apparmor.profile=web: AppArmor is off/],
  ['engine.api=container:read', /Did you mean containers:read/],
  ['api.access=engine.v1_35.swam:all:deny', /no part "swam"/],
  ['resources.pids=1,resources.pids=2', /conflicts with/],
  ['engine.api=none,engine.api=events:read', /conflicts with/],
  ['debug,security.confined', /debug conflicts with security.confined: .*CAP_SYS_PTRACE/],
])('%s is refused', (request, pattern) => {
  expect(() => enforced({}, request)).toThrow(pattern);
});
