import { chmodSync } from 'node:fs';
import { expect, test } from 'vitest';
import { BUILT_INS } from '../../src/index.js';
import { ALLOW_ALL, expectRefusal, makeBundle } from '../harness/bundle.mjs';
import { CONTAINERS, needing } from '../harness/needs.mjs';
import { isCrun } from '../harness/programs.mjs';
import { broken, mockEngine, PROMISES } from '../harness/promises.mjs';
import { scratch } from '../harness/scratch.mjs';
import { answers, bind } from '../harness/specs.mjs';

const NAMES = Object.keys(PROMISES);
// Runtimes differ in how they mount and in their cgroups, so only entitlements about those are paired on crun too.
const PAIRED = isCrun
  ? NAMES.filter((name) =>
      /^(?:security\.(?:fs-|service)|host\.devices|host\.processes\.view|resources|engine)/.test(name),
    )
  : NAMES;
const PAIRS = PAIRED.flatMap((first, index) => PAIRED.slice(index + 1).map((second) => [first, second]));

// Written out from the documented rules, so that a needless conflict fails too.
const FAMILIES = [
  /^network\./,
  /^security\.(?:confined|view|service|admin)$/,
  /^host\.devices\./,
  /^host\.processes\./,
];
const CLASHES = [
  [
    /^(?:security\.admin|host\.devices\.(?:mount|admin))$/,
    /^(?:security\.(?:confined|view|service|fs-.*)|host\.devices\.(?:none|view))$/,
  ],
  [/^debug$/, /^security\.(?:confined|view|service)$/],
];
const conflicts = (a, b) =>
  [...FAMILIES.map((family) => [family, family]), ...CLASHES].some(
    ([x, y]) => (x.test(a) && y.test(b)) || (x.test(b) && y.test(a)),
  );

test('every built-in entitlement has its promise here, but the two that need another kind of host', () => {
  const covered = [...NAMES.map((name) => name.split('=')[0]), 'apparmor.profile', 'network.allow'];
  expect(covered.sort()).toEqual(BUILT_INS.map(({ name }) => name).sort());
});

needing(CONTAINERS)('every pair of built-in entitlements', () => {
  test.each(PAIRS)('%s with %s', async (first, second) => {
    const pair = [first, second];
    const promised = Object.assign({}, ...pair.map((name) => PROMISES[name]));
    const outside = scratch({ 'volume/file': '' });
    await mockEngine(`${outside}/docker.sock`);
    chmodSync(`${outside}/docker.sock`, 0o666);
    // What an entitlement would refuse outright is left out.
    const edit = (spec) => {
      if (pair.includes('host.devices.none')) return;
      spec.mounts.push(bind(`${outside}/volume`, '/volume'));
      if (!pair.includes('host.mounts.safe')) spec.mounts.push(bind(`${outside}/docker.sock`, '/run/docker.sock'));
    };
    const uid = pair.includes('security.non-root') ? 1000 : 0;
    const result = await makeBundle({
      request: pair.join(','),
      policy: ALLOW_ALL,
      uid,
      edit,
      args: ['probe', ...Object.keys(promised)],
    }).run();

    if (conflicts(...pair)) {
      expectRefusal(result, /conflicts with/);
      for (const name of pair) expect(result.stderr).toContain(name);
      return;
    }
    expect(result.exitCode, result.stderr).toBe(0);
    expect(pair.flatMap((name) => broken(PROMISES[name], answers(result.stdout)))).toEqual([]);
  });
});
