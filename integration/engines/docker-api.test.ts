import { afterAll, beforeAll, expect, test } from 'vitest';
import { IMAGE, imageArchive, startDocker } from '../harness/engines.mjs';
import { needing } from '../harness/needs.mjs';
import { PRIVATE_HOST, privateHost } from '../harness/private-host.mjs';
import { ENTITLE, must, until } from '../harness/programs.mjs';
import { addProgram } from '../harness/rootfs.mjs';
import { ENGINES_ROOT, rootPath } from '../harness/roots.mjs';

const CLIENT = 'localhost/client:1';

let host;
/** Runs a script in a container that has the engine's socket and the real client. */
const inside = (request, script, ...flags) =>
  host.run(
    [
      'docker',
      'run',
      '--rm',
      ...flags,
      '--runtime=entitled-runc',
      '-e',
      `ENTITLED_RUNC_ENTITLEMENTS=${request}`,
    ].concat('-v', '/var/run/docker.sock:/var/run/docker.sock', CLIENT, 'sh', '-c', script),
    { all: true },
  );

const CONTROLLING = {
  [`docker run --rm ${IMAGE} true`]: 'containers:write',
  'docker exec target true': 'exec:write',
  'docker cp target:/etc/passwd /tmp': 'archive:read',
  'docker logs target': 'logs:read',
  'docker export target >/dev/null': 'export:read',
  [`docker save ${IMAGE} >/dev/null`]: 'image-download:read',
};

needing(PRIVATE_HOST)('engine.api, with the real client against a real dockerd', () => {
  beforeAll(async () => {
    host = await privateHost();
    await startDocker(host, () => host.must([ENTITLE, 'install', 'docker']));
    const rootfs = `${host.folder}/client`;
    await must(['cp', '-a', process.env.TEST_ROOTFS, rootfs]);
    await addProgram(rootfs, '/usr/bin/docker', '/bin/docker', rootPath(ENGINES_ROOT));
    await host.must(['docker', 'load', '-i', await imageArchive(host, rootfs, CLIENT)]);
    await host.must(['docker', 'run', '-d', '--name', 'target', IMAGE]);
  });
  afterAll(() => host?.stop());

  test('docker ps and docker events work', async () => {
    const script =
      'docker ps --format "{{.Names}}" -f name=target; timeout 2 docker events --since 0 -f container=target -f event=start --format "{{.Action}}"';
    expect((await inside('engine.api=containers:read engine.api=events:read network.none', script)).stdout).toBe(
      'target\nstart',
    );
  });

  test.each(Object.entries(CONTROLLING))(
    '%s is refused, naming %s, and works without the entitlement',
    async (script, part) => {
      expect(await inside('', script)).toMatchObject({ exitCode: 0 });
      const { failed, all } = await inside('engine.api=containers:read,engine.api=images:read', script);
      expect([failed, all]).toEqual([true, expect.stringContaining(`needs the entitlement engine.api=${part}`)]);
    },
  );

  test('an upgraded connection carries both ways when it is allowed', async () => {
    const request = 'engine.api=containers:read,engine.api=exec:read,engine.api=exec:write';
    expect((await inside(request, 'head -c 5000000 /dev/zero | docker exec -i target cat | wc -c')).stdout).toBe(
      '5000000',
    );
  });

  test('api.access denies swarm in every version, and leaves the rest', async () => {
    const script = 'for v in 1.30 1.41; do DOCKER_API_VERSION=$v docker secret ls; done; docker exec target echo ran';
    expect((await inside('', script)).all).not.toContain('entitled-runc');
    const { stdout, stderr } = await inside('api.access=engine.v1_35.swarm:all:deny', script);
    expect([stdout, stderr.match(/denied by the entitlement api.access/g).length]).toEqual(['ran', 2]);
  });

  test('engine.api=none takes the socket away, and no filter outlives its container', async () => {
    expect((await inside('engine.api=none', 'probe engine:/_ping')).stdout).toBe('engine:/_ping=ENOENT');
    await until('the filters to end', async () => !(await host.must(['ps', '-eo', 'args'])).includes('sidecar'), 10);
  });
});
