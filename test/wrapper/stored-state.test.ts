import fc from 'fast-check';
import { expect, test } from 'vitest';
import { scratch } from '../../integration/harness/scratch.mjs';
import { storedState } from '../../src/system/stored-state.js';

function stateIn(config, id = 'web') {
  const root = scratch({ 'web/state.json': JSON.stringify({ id, init_process_pid: 7, config, rootless: false }) });
  return storedState('web', '/usr/bin/runc', root);
}

test.each([{}, { no_new_keyring: false }])("reads runc's labels where %j follows them", (rest) => {
  expect(stateIn({ version: '1', labels: ['record={"a":["b"],"c":1}', 'bundle=/b'], ...rest })).toEqual({
    pid: 7,
    status: 'unknown',
    bundle: '/b',
    annotations: { record: '{"a":["b"],"c":1}' },
  });
});

test("gives nothing for another container's file", () => {
  expect(stateIn({ version: '1', labels: ['bundle=/b'] }, 'other')).toBeUndefined();
});

test("no user's text makes it read labels other than the real ones", () => {
  const pieces = fc.constantFrom(',"labels":[', 'labels', '"bundle=/x', 'bundle=/x', '"]', ']', '"', '\\', ',', 'a');
  const text = fc.array(pieces, { maxLength: 4 }).map((parts) => parts.join(''));
  let read = 0;
  fc.assert(
    fc.property(text, text, text, (before, value, after) => {
      const labels = [`own=${value}`, 'bundle=/b'];
      const state = stateIn({ sysctl: { [before]: before }, labels, hooks: { [after]: [after] } });
      if (!state) return;
      read++;
      expect([state.bundle, state.annotations]).toEqual(['/b', { own: value }]);
    }),
    { numRuns: 300 },
  );
  expect(read).toBeGreaterThan(100);
});
