import fc from 'fast-check';
import { expect, test } from 'vitest';
import { parseCall } from '../../src/runtime/wrapper/argv.js';
import { needing } from '../harness/needs.mjs';
import { run, WRAPPER, which } from '../harness/programs.mjs';
import { scratch } from '../harness/scratch.mjs';

const pieces = (...choices) => fc.array(fc.constantFrom(...choices), { maxLength: 3 }).map((list) => list.flat());

const globals = pieces(
  ['--debug'],
  ['-debug=false'],
  ['--log-format', 'text'],
  ['--log', 'run'],
  ['-log=state'],
  ['--criu', 'kill'],
  ['--rootless', 'auto'],
  ['--'],
);
const flags = pieces(
  ...[
    ['--bundle', 'a'],
    ['-bundle=b'],
    ['--b', 'b'],
    ['-b=a'],
    ['-b', 'a'],
    ['--bundle=b'],
    ['--bundle', 'run'],
    ['--bundle', '--no-pivot'],
  ],
  ...[
    ['--pid-file', '--bundle'],
    ['--pid-file', '-b=a'],
    ['--no-pivot'],
    ['--no-pivot=true'],
    ['--bundle'],
    ['--'],
    ['b'],
    ['--help'],
    ['-h=false'],
  ],
);
const argvs = fc
  .tuple(globals, fc.constantFrom('create', 'run', 'run', 'state'), flags, fc.constant('id'), flags)
  .map((parts) => parts.flat());

function reading(argv) {
  try {
    const call = parseCall(argv);
    return call ? (call.flags.last('bundle') ?? '.') : 'passed on';
  } catch {
    return 'refused';
  }
}

needing('runc')('the launcher, the planner and runc', () => {
  test('agree on the command and bundle that an argv means', async () => {
    const BUNDLES = ['.', 'a', 'b', '--no-pivot'];
    // runc stops at a missing root filesystem and names it, and the planner stops at an unknown name. So each tells what it read.
    const spec = (index) =>
      JSON.stringify({
        process: { cwd: '/', args: ['true'] },
        root: { path: `bundle-${index}` },
        annotations: { 'io.entitled-runc.entitlements': `x.bundle-${index}` },
      });
    const cwd = scratch(Object.fromEntries(BUNDLES.map((name, index) => [`${name}/config.json`, spec(index)])));
    const bundleIn = ({ stderr }) => BUNDLES[/bundle-(\d)/.exec(stderr)?.[1]];
    let agreed = 0;

    const property = fc.asyncProperty(argvs, async (words) => {
      const argv = ['--root', 'state-root', ...words];
      const [byRunc, byWrapper] = await Promise.all(
        [which('runc'), WRAPPER].map((program) => run([program, ...argv], { cwd })),
      );
      const planner = reading(argv);
      if (BUNDLES.includes(planner)) expect(bundleIn(byWrapper)).toBe(planner);
      if (planner === 'passed on') expect(byWrapper.stderr).not.toContain('entitled-runc:');
      if (bundleIn(byRunc) === undefined || planner === 'refused') return;
      expect(planner).toBe(bundleIn(byRunc));
      agreed++;
    });
    await fc.assert(property, { seed: 7, numRuns: 250 });
    expect(agreed).toBeGreaterThan(15);
  });
});
