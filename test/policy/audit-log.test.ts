import fc from 'fast-check';
import { expect, test } from 'vitest';
import { auditLogWithoutParsing } from '../../src/core/policy/audit-log.js';
import { parseToml } from '../../src/core/policy/toml-file.js';

test('reads a policy that is written in the usual way', () => {
  const policy = 'allow = [\n  "debug",\n]\naudit-log = "/var/log/a.jsonl" # kept\n[namespace.dev]\nallow = []\n';
  expect(auditLogWithoutParsing(policy)).toEqual({ 'audit-log': '/var/log/a.jsonl' });
  expect(auditLogWithoutParsing('allow = []\n')).toEqual({});
});

test('never differs from the TOML parser', () => {
  const lines = fc.constantFrom(
    ...['audit-log = "/a"', 'audit-log="/b" # c', '  audit-log = "/c"', "audit-log = '/d'", 'audit-log = "/\\u0065"'],
    ...[
      '"audit-log" = "/f"',
      '"audit\\u002dlog" = "/g"',
      '# audit-log = "/h"',
      'x.audit-log = "/i"',
      'audit-logs = "/j"',
    ],
    ...['audit-log = """/k"""', 'audit-log.x = "/l"', '[table]', '\t[[list]]', 'allow = ["debug"]', '', 'a = [\n[1]]'],
    ...[
      'log-allowed-execs = false',
      'log-allowed-execs=true #',
      '# log-allowed-execs = false',
      "'log-allowed-execs' = false",
    ],
    ...['b = """\naudit-log = "/m"\n"""', "c = '''\naudit-log = \"/n\"\n'''", 'd = {\naudit-log = "/o"\n}'],
  );
  const read = new Set();
  const agree = (chosen) => {
    const text = chosen.join('\n');
    let parsed;
    try {
      parsed = parseToml(text, 'policy.toml');
    } catch {
      return;
    }
    const plain = auditLogWithoutParsing(text);
    if (!plain) return;
    for (const key of ['audit-log', 'log-allowed-execs']) {
      read.add(plain[key]);
      expect(plain[key]).toBe(parsed[key]);
    }
  };
  fc.assert(fc.property(fc.uniqueArray(lines, { maxLength: 4 }), agree), { numRuns: 5000 });
  expect(read).toEqual(new Set(['/a', '/b', undefined, true, false]));
});
