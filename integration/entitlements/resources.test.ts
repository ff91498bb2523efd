import { expect, test } from 'vitest';
import { observe } from '../harness/bundle.mjs';
import { CONTAINERS, needing } from '../harness/needs.mjs';
import { broken, PROMISES } from '../harness/promises.mjs';

needing(CONTAINERS)('the ceilings', () => {
  test.each(['resources.memory=32M', 'resources.pids=20', 'resources.open-files=100'])(
    '%s holds, and not without it',
    async (request) => {
      const promised = PROMISES[request];
      const questions = Object.keys(promised);
      expect(broken(promised, await observe(questions, { base: 'docker-privileged' }))).toHaveLength(1);
      expect(broken(promised, await observe(questions, { base: 'docker-privileged', request }))).toEqual([]);
    },
  );

  // The control needs a share of a processor, which other tests compete for.
  test('resources.cpus holds, and not without it', { retry: 3 }, async () => {
    expect(Number((await observe(['spin'], {})).spin)).toBeGreaterThan(15);
    expect(Number((await observe(['spin'], { request: 'resources.cpus=0.05' })).spin)).toBeLessThan(12);
  });

  test('a lower limit in the spec stays', async () => {
    const edit = (spec) => {
      spec.linux.resources.pids = { limit: 15 };
      spec.process.rlimits = [{ type: 'RLIMIT_NOFILE', soft: 50, hard: 50 }];
    };
    const got = await observe(['processes:30', 'file-limit'], {
      edit,
      request: 'resources.pids=100,resources.open-files=100',
    });
    expect(got).toEqual({ 'processes:30': 'EAGAIN', 'file-limit': '50' });
  });
});
