import { expect, test } from 'vitest';
import { makeBundle } from '../harness/bundle.mjs';
import { CONTAINERS, needing } from '../harness/needs.mjs';
import { until } from '../harness/programs.mjs';
import { GO, NGINX, NODE, PYTHON, REDIS } from '../harness/workloads.mjs';

const LOCKED_DOWN =
  'security.confined,security.keep=none,security.non-root,security.fs-no-new-programs,host.devices.none';

async function bundleOf(network, { args, install }) {
  const bundle = makeBundle({ request: `${LOCKED_DOWN},${network},resources.memory=256M`, args, uid: 1000 });
  await install(`${bundle.folder}/rootfs`);
  return bundle;
}

needing(
  CONTAINERS,
  'services',
  'python3',
  'go',
)('real programs, as an ordinary user and locked down', () => {
  test.each(Object.entries({ nginx: NGINX, redis: REDIS, node: NODE }))('%s serves', async (name, workload) => {
    const { wrapper, id } = await (await bundleOf('network.user', workload)).start();
    await until(name, async () => !(await wrapper(['exec', id, 'sh', '-c', workload.check])).failed);
    expect((await wrapper(['exec', id, 'probe', 'ptrace', 'write:/new'])).stdout).toBe(
      'ptrace=EPERM\nwrite:/new=EROFS',
    );
  });

  test.each(Object.entries({ python: PYTHON, go: GO }))('%s does its job', async (_, workload) => {
    expect(await (await bundleOf('network.none', workload)).run()).toMatchObject({
      exitCode: 0,
      stdout: '42',
      stderr: '',
    });
  });
});
