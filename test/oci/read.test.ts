import { expect, test } from 'vitest';
import { parseSpec, stringifySpec } from '../../src/index.js';
import { FIXTURES, fixture, fixtureText } from '../support/host.js';

test.each(FIXTURES)('%s is written back as it came', (name) => {
  const text = fixtureText(name).trim();
  expect(stringifySpec(fixture(name), name === 'runc-default' ? '\t' : '')).toBe(text);
});

test.each([
  '{"process":{"rlimits":[{"type":"RLIMIT_CORE","hard":18446744073709551615}]}}',
  '{"x":[1.0,-0,1e999,0.10,9007199254740993],"__proto__":{"a":1}}',
  '{"linux":null,"process":{"capabilities":null}}',
])('%s loses nothing', (text) => {
  expect(stringifySpec(parseSpec(text))).toBe(text);
});

test('a lone key in another case is read as runc reads it, but not in a map', () => {
  expect(parseSpec('{"PROCEſſ":{"NoNewPrivileges":true},"annotations":{"A":"1","a":"2"}} trailing')).toEqual({
    process: { noNewPrivileges: true },
    annotations: { A: '1', a: '2' },
  });
});

test.each([
  ['\ufeff{}', /byte-order mark/],
  ['{\0}\0', /UTF-16/],
  ['', /line 1, column 1: .*text ends/],
  ['{\n "a": 1,\n}', /line 3, column 1: not valid JSON/],
  ['[]', /the document must be an object/],
  ['{"linux":{},"linux":{}}', /linux is repeated/],
  ['{"process":{},"Process":{}}', /"process" and "Process" collide/],
  ['{"mounts":[{"destination":"/"},{"destination":1}]}', /mounts\[1\].destination must be a string/],
  ['{"process":{"user":{"uid":-1}}}', /process.user.uid must be a whole number that fits uint32/],
  ['{"process":{"user":{"uid":1.0}}}', /process.user.uid must be a whole number/],
  ['{"process":{"rlimits":[{"type":"x","hard":18446744073709551616}]}}', /process.rlimits\[0\].hard/],
  ['{"version":"0.1.0"}', /"version" in place of "ociVersion"/],
  ['{"processes":[]}', /"processes" list/],
  ['{"ociVersion":"0.5","process":{"capabilities":["CAP_KILL"]}}', /flat list/],
  ['{"rootfs":"/x","mount_config":{}}', /container.json/],
  [`{"x":${'['.repeat(256)}${']'.repeat(256)}}`, /256 levels/],
])('%j is refused with its cause and place', (text, pattern) => {
  expect(() => parseSpec(text)).toThrow(pattern);
});
