// Each parser that we wrote gives a result or a clean refusal. `orRefusal` lets any other error fail the test.
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { parseJson } from '../../src/core/oci/json-read.js';
import { buildPolicy } from '../../src/core/policy/policy.js';
import { TomlFile } from '../../src/core/policy/toml-file.js';
import { parseSpec, renderBane, stringifySpec } from '../../src/index.js';
import { judge } from '../../src/runtime/sidecar/api-filter/judge.js';
import { parseCall } from '../../src/runtime/wrapper/argv.js';
import { SEEDED } from '../support/arbitraries.js';
import { enforced, fixture, fixtureText, orRefusal } from '../support/host.js';
import { mayPass } from '../support/seccomp.js';

const MANY = { ...SEEDED, numRuns: 3000 };

const soup = (...pieces) =>
  fc.array(
    fc.oneof({ weight: 8, arbitrary: fc.constantFrom(...pieces) }, fc.string({ unit: 'binary', maxLength: 2 })),
    { maxLength: 10 },
  );

const mutationsOf = (text, ...pieces) =>
  fc
    .array(fc.tuple(fc.nat(text.length), fc.nat(3), fc.constantFrom('', ...pieces)), { minLength: 1, maxLength: 3 })
    .map((cuts) => cuts.reduce((now, [at, length, piece]) => now.slice(0, at) + piece + now.slice(at + length), text));

test('JSON: any document reads as JSON.parse reads it, and is written back the same', () => {
  const property = fc.property(fc.jsonValue(), fc.constantFrom('', '\t'), (value, indent) => {
    const text = JSON.stringify(value, null, indent);
    // With text after it, the document goes to our own parser.
    for (const input of [text, `${text} more`]) expect(stringifySpec(parseJson(input), indent)).toBe(text);
  });
  fc.assert(property, MANY);
});

test('JSON: noise is refused, or is a document that JSON.parse takes too', () => {
  const property = fc.property(
    soup('{', '}', '[', ']', '"', '"a"', ':', ',', '\\', '\\u00', '-', '0', '1e9', '.', 'null', ' '),
    (pieces) => {
      const text = pieces.join('');
      const value = orRefusal(() => parseJson(text));
      if (value === undefined) return;
      const prefixes = Array.from(text, (_, end) => text.slice(0, end + 1)).concat(text);
      const native = prefixes.flatMap((prefix) => {
        try {
          return [JSON.parse(prefix)];
        } catch {
          return [];
        }
      });
      expect(native).toContainEqual(JSON.parse(stringifySpec(value)));
    },
  );
  fc.assert(property, MANY);
});

test('a damaged spec is refused or confined', () => {
  const property = fc.property(
    mutationsOf(fixtureText('ctr-default'), '"', 'null', '-1', '{}', '[]', ',', 'K', '1.5'),
    (text) => {
      const spec = orRefusal(() => enforced(parseSpec(text), 'network.none,security.confined').spec);
      if (spec) {
        expect([spec.process.noNewPrivileges, mayPass(spec.linux.seccomp, 'socket', [2])]).toEqual([true, false]);
      }
    },
  );
  fc.assert(property, MANY);
});

test('a spec with any value in any of our fields is refused or confined', () => {
  const paths = (value) =>
    Object.entries(value && typeof value === 'object' ? value : {}).flatMap(([key, item]) => [
      [key],
      ...paths(item)
        .slice(0, 40)
        .map((path) => [key, ...path]),
    ]);
  const places = ['process', 'mounts', 'linux', 'root'].flatMap((top) =>
    paths(fixture('docker-default')[top]).map((path) => [top, ...path]),
  );
  const property = fc.property(
    fc.constantFrom(...places, ['linux'], ['process']),
    fc.jsonValue({ maxDepth: 1 }),
    (path, value) => {
      const document = JSON.parse(fixtureText('docker-default'));
      path.slice(0, -1).reduce((held, key) => held[key], document)[path.at(-1)] = value;
      const spec = orRefusal(() => enforced(document, 'security.confined,host.devices.view,resources.memory=64M').spec);
      if (spec) {
        expect([spec.process.noNewPrivileges, spec.linux.resources.memory.limit <= 2 ** 26]).toEqual([true, true]);
      }
    },
  );
  fc.assert(property, MANY);
});

test('argv: a call is read or refused, and what it names was in the arguments', () => {
  const property = fc.property(
    soup(
      'run',
      'exec',
      'id',
      '--',
      '-',
      '--bundle',
      '-b=x',
      '--root',
      '--cap',
      '--x',
      '--x=y',
      '-h',
      '--detach',
      '---b',
      '=',
      '',
    ),
    (argv) => {
      const call = orRefusal(() => parseCall(argv));
      if (call) expect(argv).toEqual(expect.arrayContaining([call.command, call.id]));
    },
  );
  fc.assert(property, MANY);
});

test('a request that names network.none is refused or enforced, whatever surrounds it', () => {
  const noise = soup(
    ',',
    ';',
    ' ',
    '"',
    "'",
    '[',
    ']',
    '=',
    '.',
    'debug',
    'resources.pids',
    '5',
    '__proto__',
    'network',
  ).map((pieces) => pieces.join(''));
  const spec = fixture('runc-default');
  const property = fc.property(noise, noise, (left, right) => {
    const plan = orRefusal(() => enforced(spec, `${left}network.none${right}`));
    if (plan) expect(plan.entitlements.map(({ name }) => name)).toContain('network.none');
  });
  fc.assert(property, MANY);
});

test('API paths: what containers:read lets through is, as Go would route it, a harmless read', () => {
  const pieces = soup(
    '/',
    '/',
    '/containers/',
    '/containers/',
    '/json',
    '/json',
    '/archive',
    '/..',
    '/.',
    '%2f',
    '%2e',
    '%25',
    '%',
    '?',
    '#',
    ';',
    '/v1.41',
    '/libpod',
    'x',
    '\\',
  );
  let allowed = 0;
  const property = fc.property(pieces, (parts) => {
    const judgement = judge('GET', parts.join(''), { only: ['containers:read'], denials: [] });
    if (!judgement.allowed) return;
    allowed++;
    const path = judgement.url.split('?')[0];
    expect(decodeURIComponent(new URL(path, 'http://engine').pathname)).toBe(path);
    expect(path).toMatch(/^(?:\/v[\d.]+)?\/containers(?:\/[^/]+)*\/json$/);
  });
  fc.assert(property, { ...MANY, numRuns: 20_000 });
  expect(allowed).toBeGreaterThan(20);
});

test('a damaged policy is read or refused', () => {
  const text =
    'allow = ["debug"]\n[namespace.a]\nrequire = ["acme.x"]\n[entitlement."acme.x"]\nincludes = ["network.none"]\n';
  const read = (damaged) => buildPolicy(new TomlFile(Buffer.from(damaged), 'policy.toml'));
  const property = fc.property(mutationsOf(text, '"', '[', ']', '\n', '=', '.', '1', '{}', '\0'), (damaged) => {
    expect(orRefusal(() => read(damaged).file) ?? 'policy.toml').toBe('policy.toml');
  });
  fc.assert(property, MANY);
});

test('no path in an AppArmor file adds a rule', () => {
  const rules = (path) =>
    renderBane(`Name = "x"\n[Filesystem]\nReadOnlyPaths = [${JSON.stringify(path)}]`).text.split('\n');
  const property = fc.property(soup('"', '\n', ',', ' rw,', '#', '{', '}', '\\', 'a b', '@{X}', '[', ']'), (pieces) => {
    const path = `/x${pieces.join('')}`;
    const added = orRefusal(() => rules(path))?.filter(
      (line) => !rules('/x').includes(line) && line !== 'include <tunables/global>',
    );
    for (const line of added ?? []) expect(line).toMatch(/^ {2}audit deny "[^"\\]*" wl,$/);
  });
  fc.assert(property, { ...MANY, numRuns: 500 });
});
