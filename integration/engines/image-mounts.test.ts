// An image that is mounted read-only is no volume, to the wrapper and to explain alike.
import { afterAll, beforeAll, expect, test } from 'vitest';
import { IMAGE } from '../harness/engines.mjs';
import { needing } from '../harness/needs.mjs';
import { PRIVATE_HOST } from '../harness/private-host.mjs';
import { OWN_ENGINES } from '../harness/roots.mjs';
import { REQUEST } from '../harness/specs.mjs';
import { userHost } from '../harness/user-host.mjs';

const MOUNT = `type=image,src=${IMAGE},dst=/image`;

let host;

/** Whether the container runs, and whether explain says that it would. */
async function verdicts(engine, ...flags) {
  const own = ['--rm', '--network=none', '--cgroup-parent', host.cgroup, '--runtime=entitled-runc', ...flags];
  const command = [engine, 'run', ...own, '--annotation', `${REQUEST}=host.devices.none`, IMAGE, 'ls', '/image/bin'];
  const results = [await host.run(command), await host.run(['entitle', 'explain', '--', ...command])];
  return results.map(({ exitCode, stderr }) => exitCode === 0 || (/allows no volume/.test(stderr) ? false : stderr));
}

needing(PRIVATE_HOST)('host.devices.none', () => {
  beforeAll(async () => {
    host = await userHost({ withPodman: true });
  });
  afterAll(() => host?.stop());

  // Debian's Docker mounts no images.
  test.each(['podman', ...(OWN_ENGINES ? ['docker'] : [])])('takes a read-only image under %s', async (engine) => {
    expect(await verdicts(engine, '--mount', MOUNT)).toEqual([true, true]);
  });

  test('refuses one that is writable', async () => {
    expect(await verdicts('podman', '--mount', `${MOUNT},rw=true`)).toEqual([false, false]);
  });

  test.each(['docker', 'podman'])(
    "refuses another container's root, which %s keeps in the same place",
    async (engine) => {
      const id = await host.must([engine, 'run', '-d', '--network=none', '--cgroup-parent', host.cgroup, IMAGE]);
      const merged = await host
        .must([engine, 'inspect', '-f', '{{if .GraphDriver}}{{.GraphDriver.Data.MergedDir}}{{end}}', id])
        .catch(() => '');
      expect(await verdicts(engine, '-v', `${merged || `/var/lib/docker/rootfs/overlayfs/${id}`}:/image:ro`)).toEqual([
        false,
        false,
      ]);
    },
  );
});
