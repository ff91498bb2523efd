import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { makeBundle } from '../harness/bundle.mjs';
import { CONTAINERS, needing } from '../harness/needs.mjs';
import { PROJECT, until } from '../harness/programs.mjs';
import { GO, NGINX, NODE, PYTHON, REDIS } from '../harness/workloads.mjs';

const policy = readFileSync(`${PROJECT}/examples/workloads/workloads.toml`, 'utf8');

async function bundleOf(name, { args, install }) {
  const bundle = makeBundle({ request: `example.${name}`, policy, args, uid: 1000 });
  await install(`${bundle.folder}/rootfs`);
  return bundle;
}

needing(
  CONTAINERS,
  'services',
  'python3',
  'go',
)('real programs, under their sets in examples/', () => {
  test.each(Object.entries({ nginx: NGINX, redis: REDIS, node: NODE }))('%s serves', async (name, workload) => {
    const { wrapper, id } = await (await bundleOf(name, workload)).start();
    await until(name, async () => !(await wrapper(['exec', id, 'sh', '-c', workload.check])).failed);
    expect((await wrapper(['exec', id, 'probe', 'ptrace', 'write:/new'])).stdout).toBe(
      'ptrace=EPERM\nwrite:/new=EROFS',
    );
  });

  test.each(Object.entries({ python: PYTHON, go: GO }))('%s does its job', async (name, workload) => {
    expect(await (await bundleOf(name, workload)).run()).toMatchObject({ exitCode: 0, stdout: '42', stderr: '' });
  });
});
