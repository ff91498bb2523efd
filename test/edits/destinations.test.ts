import { isIPv6, SocketAddress } from 'node:net';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { readRange, writeRange } from '../../src/core/edits/egress/address.js';
import { overlapOf, readDestination, writeDestination } from '../../src/core/edits/egress/destination.js';
import { SEEDED } from '../support/arbitraries.js';

test.each([
  ['PyPI.org.:443', 'pypi.org:443'],
  ['*.a.test:80-80', '*.a.test:80'],
  ['my_db', 'my_db'],
  ['HTTPS://A.test:443/', 'https://a.test'],
  ['http://*.a.test:443', 'http://*.a.test:443'],
  ['10.0.0.0/8:1-1023', '10.0.0.0/8:1-1023'],
  ['10.0.0.1/32', '10.0.0.1'],
  ['2001:DB8:0:0::1', '2001:db8::1'],
  ['[::1]', '::1'],
  ['[2001:db8::]/32:443', '[2001:db8::/32]:443'],
  ['::/0', '::/0'],
])('%s is read as %s', (text, standard) => {
  expect([text, standard].map((one) => writeDestination(readDestination(one)))).toEqual([standard, standard]);
});

test.each([
  ...['*', '*.', 'a.*.test', '*a.test', 'ftp://a.test', 'a.test/path', 'bücher.test', 'a..test', 'a b', '-a', ':443'],
  ...[
    '10.0.0',
    '010.0.0.1',
    '256.0.0.1',
    '0x7f',
    '10.0.0.1/8',
    '10.0.0.0/33',
    '::ffff:10.0.0.1',
    '1::2::3',
    'fe80::1%eth0',
  ],
  ...['https://', 'https://a/b', 'https://a?b', 'https://me@a', 'https://10.0.0.1', 'http://a:1-2', 'http://a:53'],
  ...['a:0', 'a:65536', 'a:90-80', 'a:http', 'a:', 'a:1:2', '[a.test]:1', 'a"}; flush ruleset'],
])('%s is refused', (text) => expect(() => readDestination(text)).toThrow(/\. Write /));

test('IPv6 is read and written as Node does', () => {
  const piece = fc.constantFrom('0', '0', '0', '1', 'aB', 'ffff', '', '10000', 'g');
  let valid = 0;
  const property = fc.property(fc.array(piece, { minLength: 2, maxLength: 9 }), (pieces) => {
    const text = pieces.join(':');
    const range = readRange(text);
    expect(Boolean(range), text).toBe(isIPv6(text));
    if (!range) return;
    valid++;
    const standard = (address) => new SocketAddress({ address, family: 'ipv6' }).address;
    expect(standard(writeRange(range))).toBe(standard(text));
  });
  fc.assert(property, { ...SEEDED, numRuns: 5000 });
  expect(valid).toBeGreaterThan(100);
});

test.each([
  ['https://a.test', 'a.test', 'https://a.test'],
  ['https://*.a.test', 'b.a.test:1-443', 'https://b.a.test'],
  ['https://a.test', 'a.test:80', undefined],
  ['https://a.test', 'http://a.test:443', undefined],
])('%s and %s both allow %s', (a, b, both) => {
  for (const pair of [
    [a, b],
    [b, a],
  ]) {
    const overlap = overlapOf(...pair.map(readDestination));
    expect(overlap && writeDestination(overlap)).toBe(both);
  }
});
