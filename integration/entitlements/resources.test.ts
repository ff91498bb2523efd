import { existsSync, mkdirSync, readdirSync, rmdirSync, writeFileSync } from 'node:fs';
import { basename } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { observe } from '../harness/bundle.mjs';
import { CONTAINERS, needing } from '../harness/needs.mjs';
import { broken, PROMISES } from '../harness/promises.mjs';
import { scratch } from '../harness/scratch.mjs';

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

  test('resources.cpus holds, and not without it', async () => {
    // With the usual weight, other tests would leave the control no more of a processor than the ceiling does.
    const edit = (spec) => Object.assign(spec.linux.resources, { cpu: { shares: 262_144 } });
    expect(Number((await observe(['spin'], { edit })).spin)).toBeGreaterThan(15);
    expect(Number((await observe(['spin'], { edit, request: 'resources.cpus=0.05' })).spin)).toBeLessThan(12);
  });

  test('a ceiling above the quota of a cgroup further up does not stop the start', async () => {
    const parent = `/sys/fs/cgroup/cpu/${basename(scratch())}`;
    // cgroup v2 takes any quota, so there the container simply starts.
    const isV1 = existsSync('/sys/fs/cgroup/cpu/cpu.cfs_quota_us');
    if (isV1) {
      mkdirSync(parent);
      writeFileSync(`${parent}/cpu.cfs_quota_us`, '50000');
    }
    onTestFinished(() => {
      for (const hierarchy of ['', ...readdirSync('/sys/fs/cgroup')]) {
        const left = `/sys/fs/cgroup/${hierarchy}/${basename(parent)}`;
        if (existsSync(left)) rmdirSync(left);
      }
    });
    const edit = (spec) => Object.assign(spec.linux, { cgroupsPath: `/${basename(parent)}/inner` });
    expect(await observe(['uid'], { edit, request: 'resources.cpus=1.5' })).toEqual({ uid: '0' });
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
