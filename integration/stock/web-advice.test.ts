// What suggest and why advise for https:// destinations. Only the probe sees that a connection is TLS.
import { expect, test } from 'vitest';
import { IMAGE } from '../harness/engines.mjs';
import { needing } from '../harness/needs.mjs';
import { ENTITLE } from '../harness/programs.mjs';
import { PROBE, startWatcher } from '../harness/watcher.mjs';
import { DOCKER_IN_WORLD, dockerInWorld } from '../world/docker.mjs';

const [GOOD, EVIL, FAR] = ['good', 'evil', 'far'].map((name) => `${name}.shared.test`);

needing(DOCKER_IN_WORLD, PROBE)('advice on network.allow with a scheme', () => {
  test('suggest and why offer https:// where they saw TLS, and why names what the relay refused', async ({
    onTestFinished,
  }) => {
    const host = await dockerInWorld();
    onTestFinished(() => host.stop());
    const entitle = async (...words) => JSON.parse((await host.run([ENTITLE, ...words])).stdout);
    const job = ['sh', '-ec', `curl -sk https://${GOOD}; curl -s http://${FAR}`];
    const flags = host.flagsFor([]).slice(0, -2);
    const { entitlements, error } = await entitle('suggest', '--json', '--', 'docker', 'run', ...flags, IMAGE, ...job);
    expect(entitlements?.filter((name) => name.includes('allow')) ?? error).toEqual([
      `network.allow=${FAR}:80`,
      `network.allow=https://${GOOD}`,
    ]);

    const watcher = await startWatcher(host);
    const own = await host.container([`https://${GOOD}`], '--name=web');
    await own.curl(`https://${GOOD}`);
    await own.curl(`https://${EVIL}`, '--connect-to', `::${GOOD}`);
    expect((await entitle('why', '--json', '--container=web')).request).toEqual(
      [EVIL, GOOD].map((name) => `network.allow=https://${name}`),
    );
    const { request } = await entitle('why', '--json', '--container=web', '-e', 'network.allow=none');
    expect(request.toSorted()).toEqual([EVIL, GOOD].map((name) => `network.allow=https://${name}`));
    await watcher.stop();
  });
});
