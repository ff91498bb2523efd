import { readFileSync, writeFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { CONTAINERS, needing } from '../harness/needs.mjs';
import { ENTITLE, must, run } from '../harness/programs.mjs';
import { scratch } from '../harness/scratch.mjs';

needing(CONTAINERS)('entitle doctor', () => {
  const doctor = async (prefix, env) => {
    const { stdout, exitCode } = await run([ENTITLE, 'doctor', '--json', '--prefix', prefix], { env });
    const { findings } = JSON.parse(stdout);
    expect(findings.filter(({ status, remedy }) => status !== 'ok' && !remedy)).toEqual([]);
    return { exitCode, findings, problems: findings.filter(({ status }) => status === 'problem') };
  };

  test('passes a sound host with a real container, and finds a missing pod_annotations', async () => {
    const prefix = scratch();
    const file = `${prefix}/etc/containerd/config.toml`;
    await must([ENTITLE, 'install', 'containerd', '--prefix', prefix]);
    const sound = await doctor(prefix);
    expect(sound).toMatchObject({ exitCode: 0, problems: [] });
    expect(sound.findings.at(-1)).toMatchObject({ area: 'container', status: 'ok' });
    writeFileSync(file, readFileSync(file, 'utf8').replace(/pod_annotations.*/, ''));
    expect(await doctor(prefix)).toMatchObject({
      exitCode: 1,
      problems: [{ area: 'containerd', remedy: expect.stringContaining('pod_annotations') }],
    });
  });

  test.each([
    ['[entitlement."a.b"]\nincludes = ["debug", "security.confined"]', /no container can start with a.b: .*conflicts/],
    ['require = ["network.none"]\n[entitlement."a.b"]\nincludes = ["network.user"]', /with a.b: .*is looser/],
    ['[namespace.n]\ndefaults = ["debug"]\nrequire = ["security.confined"]', /no container in the namespace n/],
  ])('finds what can never start in the policy %j', async (policy, pattern) => {
    const folder = scratch({ 'policy.toml': policy });
    const { problems } = await doctor(folder, { ENTITLED_RUNC_POLICY: `${folder}/policy.toml` });
    expect(problems).toMatchObject([{ area: 'policy', text: expect.stringMatching(pattern) }]);
  });

  test('finds a broken policy, and a runtime that holds nothing', async () => {
    const folder = scratch({ 'policy.toml': 'allow = 1', runc: '#!/bin/sh\necho \'libseccomp "rro"\'\n' });
    const { problems } = await doctor(folder, {
      ENTITLED_RUNC_POLICY: `${folder}/policy.toml`,
      ENTITLED_RUNC_RUNTIME: `${folder}/runc`,
    });
    expect(problems.map(({ area }) => area)).toEqual(['policy', 'container']);
  });
});
