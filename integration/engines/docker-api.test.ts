import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { IMAGE, imageArchive, startDocker } from '../harness/engines.mjs';
import { needing } from '../harness/needs.mjs';
import { PRIVATE_HOST, privateHost } from '../harness/private-host.mjs';
import { ENTITLE, must, PROJECT, until } from '../harness/programs.mjs';
import { addProgram } from '../harness/rootfs.mjs';
import { ENGINES_ROOT, rootPath } from '../harness/roots.mjs';
import { scratch } from '../harness/scratch.mjs';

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

  describe('real clients get the same answers through the filter as directly', () => {
    const LOGINS = Object.fromEntries(
      Array.from({ length: 300 }, (_, n) => [`r${n}.test`, { auth: btoa(`user:${'p'.repeat(60)}`) }]),
    );
    const COMPOSE = `name: same\nservices:\n  app: { build: { dockerfile: Plain }, init: true, command: sleep 100, volumes: ["data:/data"] }\nvolumes: { data: }`;
    const SCRIPTS = {
      'the CLI': `echo typed | docker run -i --name one ${IMAGE} cat; docker logs one; docker diff one; docker wait one
        docker cp one:/etc/group - | tar -xO; docker export one | tar -t | wc -l; docker rm one; docker start none`,
      buildx:
        'docker buildx build -q --no-cache --secret id=key,src=key -t made . >/dev/null; docker run --rm made cat /copied /secret-size',
      'the classic builder, with 300 logins':
        'DOCKER_BUILDKIT=0 docker --config logins build -q -f Plain . | cut -c 1-7',
      Compose: `docker compose up -d --build >/dev/null 2>&1; docker compose exec -T app cat /copied
        docker compose ps --format '{{.Name}} {{.State}}'; docker compose down -v 2>/dev/null; docker compose ps -aq`,
      dockerode: `node ${PROJECT}/integration/harness/dockerode-client.mjs "\${DOCKER_HOST#unix://}" ${IMAGE}`,
    };
    const SIGNS = [
      /^typed\ntyped\n/,
      /^text4$/,
      /sha256:/,
      /^textsame-app-1 running$/,
      /"plain":"plain\\n".*"out\\n",3/,
    ];

    test.each(Object.keys(SCRIPTS).map((name, index) => [name, SIGNS[index]]))('%s', async (name, sign) => {
      const files = {
        Dockerfile: `FROM ${IMAGE}\nCOPY file /copied\nRUN --mount=type=secret,id=key wc -c </run/secrets/key >/secret-size`,
        Plain: `FROM ${IMAGE}\nCOPY file /copied`,
        ...{
          file: 'text',
          key: 'four',
          'compose.yaml': COMPOSE,
          'logins/config.json': JSON.stringify({ auths: LOGINS }),
        },
      };
      const folder = scratch(files);
      const flags = [
        '-e',
        'ENTITLED_RUNC_ENTITLEMENTS=api.access=engine.swarm:all:deny',
        '-v',
        '/run/docker.sock:/run/docker.sock',
      ];
      const holder = await host.must(['docker', 'run', '-d', '--runtime=entitled-runc', ...flags, IMAGE]);
      const pid = await host.must(['docker', 'inspect', '-f', '{{.State.Pid}}', holder]);
      const through = async (socket) => {
        const command = [
          'timeout',
          '100',
          'env',
          `--chdir=${folder}`,
          `DOCKER_HOST=unix://${socket}`,
          'sh',
          '-c',
          SCRIPTS[name],
        ];
        const { stdout, stderr, exitCode } = await host.run(command);
        return { stdout, stderr, exitCode };
      };
      const direct = await through('/run/docker.sock');
      expect(direct.stdout, direct.stderr).toMatch(sign);
      expect(await through(`/proc/${pid}/root/run/docker.sock`)).toEqual(direct);
      await host.must(['docker', 'rm', '-f', holder]);
    });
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
