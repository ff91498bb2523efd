import fc from 'fast-check';
import { expect, test } from 'vitest';
import { CALLS, filters, SEEDED } from '../../test/support/arbitraries.js';
import { outcomes } from '../../test/support/seccomp.js';
import { makeBundle } from '../harness/bundle.mjs';
import { CONTAINERS, needing } from '../harness/needs.mjs';
import { answers } from '../harness/specs.mjs';

const NUMBERS = {
  x64: { socket: 41, unshare: 272, personality: 135, getpgid: 121 },
  arm64: { socket: 198, unshare: 97, personality: 92, getpgid: 155 },
}[process.arch];
const STOPPED = { EPERM: 'errno 1', EXDEV: 'errno 18', ENOSYS: 'errno 38' };
const questions = CALLS.map(([name, args]) => ['call', NUMBERS[name], ...args].join(':'));

needing(CONTAINERS)("the tests' seccomp evaluator", () => {
  test('agrees with the kernel on generated filters, as given and as enforced', async () => {
    let compared = 0;
    for (const filter of fc.sample(filters, { ...SEEDED, numRuns: 60 })) {
      // The probe itself needs Docker's list of ordinary calls.
      const edit = ({ linux }) => {
        const names = linux.seccomp.syscalls
          .filter(({ action }) => action === 'SCMP_ACT_ALLOW')
          .flatMap((rule) => rule.names);
        const ordinary = {
          names: [...new Set(names)].filter((name) => !(name in NUMBERS) && name !== 'socketcall'),
          action: 'SCMP_ACT_ALLOW',
        };
        linux.seccomp = { ...filter, syscalls: [ordinary, ...filter.syscalls] };
      };
      for (const request of ['', 'network.none,security.confined']) {
        const bundle = makeBundle({ request, edit, args: ['probe', ...questions] });
        const { failed, stdout, stderr } = await bundle.run();
        // libseccomp itself refuses some rules that contradict each other.
        if (failed && !request) break;
        expect(failed, `${stderr}\n${JSON.stringify(filter)}`).toBe(false);
        for (const [index, call] of CALLS.entries()) {
          const observed = STOPPED[answers(stdout)[questions[index]]] ?? 'SCMP_ACT_ALLOW';
          expect(outcomes(bundle.spec().linux.seccomp, ...call), JSON.stringify([request, call, filter])).toContain(
            observed,
          );
        }
        compared++;
      }
    }
    expect(compared).toBeGreaterThan(100);
  });
});
