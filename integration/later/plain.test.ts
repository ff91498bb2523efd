// Plain settings on a host that has no wrapper, beside the same answer as entitlements on a host that has.
import { afterAll, beforeAll, expect, test } from 'vitest';
import { needing } from '../harness/needs.mjs';
import { REQUEST } from '../harness/specs.mjs';
import { LATER_HOST, laterHost, workloadOn } from './later-use.mjs';
import { UNDER_PODMAN } from './workloads.mjs';

const SHARED = ['caddy', 'cron', 'haproxy', 'nodeci', 'php', 'rabbitmq', 'sshd', 'vault'];
const CASES = [...SHARED.map((name) => [name, 'docker']), ...UNDER_PODMAN.map((name) => [name, 'podman'])];

let bare;
let wrapped;

/** What the kernel says of the container's first process, and which of `places` are on a writable mount. */
async function kernelView(workload, places) {
  const { stdout } = await workload.shell(`pid=$($E inspect -f {{.State.Pid}} $N)
    grep -E '^(CapBnd|NoNewPrivs)' /proc/$pid/status
    for place in ${places.join(' ')}; do [ ! -w /proc/$pid/root$place ] || echo $place; done`);
  return stdout.split('\n');
}

needing(LATER_HOST)('suggest --plain', () => {
  beforeAll(async () => {
    [bare, wrapped] = await Promise.all(
      [false, true].map((withWrapper) => laterHost({ withWrapper, withPodman: true })),
    );
  });
  afterAll(() => Promise.all([bare?.stop(), wrapped?.stop()]));

  test.concurrent.each(CASES)(
    '%s survives its settings under %s, which the kernel sees as it does the entitlements',
    async (name, engine) => {
      const [plain, entitled] = [bare, wrapped].map((host) => workloadOn(host, name, { engine }));
      const { answer, workloads, said } = await plain.ask('suggest --plain --seccomp $D.json');
      expect(answer, said).toMatch(/--cap-drop=.*--read-only/);
      const [{ entitlements }] = workloads;
      const kept = entitlements.flatMap((one) => /^security\.fs-write=(.*)/.exec(one)?.[1] ?? []);
      const views = [];
      const whileRunning = (workload) => async () =>
        workload.isJob ||
        views.push(await kernelView(workload, ['/', '/etc', '/usr', '/var', '/root', '/tmp', '/run', ...kept]));

      expect(await plain.use(answer, { whileRunning: whileRunning(plain) }), answer).toEqual([]);
      await plain.remove();
      if (plain.isJob) return;
      const line = entitled.line.replace(
        ' run ',
        ` run --runtime entitled-runc --annotation ${REQUEST}=${entitlements} `,
      );
      expect(await entitled.use(line, { only: [], whileRunning: whileRunning(entitled) })).toEqual([]);
      await entitled.remove();
      expect(views[0]).toEqual(views[1]);
      expect(views[0]).toEqual(expect.arrayContaining(['/tmp', ...kept]));
      expect(views[0]).not.toContain('/usr');
    },
  );
});
