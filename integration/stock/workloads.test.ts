// Naming a workload as people have it, and the trials of suggest.
import { afterAll, beforeAll, expect, test } from 'vitest';
import { IMAGE } from '../harness/engines.mjs';
import { needing } from '../harness/needs.mjs';
import { until } from '../harness/programs.mjs';
import { scratch } from '../harness/scratch.mjs';
import { REQUEST } from '../harness/specs.mjs';
import { STOCK_HOST, stockHost } from '../harness/stock-host.mjs';
import { at } from '../world/world.mjs';

let host;
const docker = (...args) => host.must(['docker', ...args]);
const suggest = (...args) => host.json('suggest', ...args);
const entitled = (request) => ['--runtime=entitled-runc', '--annotation', `${REQUEST}=${request}`];
const names = (list) => list.map(({ name }) => name);

needing(STOCK_HOST)('entitle, on what people have', () => {
  beforeAll(async () => {
    host = await stockHost({ withPodman: true });
  }, 900_000);
  afterAll(() => host?.stop());

  test('suggest on a live container, or on its bundle, changes no container, volume, folder, name or port', async () => {
    const folder = scratch({ 'own dir/kept': 'kept', file: 'kept' });
    await host.must(['chown', '-R', '70:70', `${folder}/own dir`]);
    await docker('network', 'create', 'shop');
    const script = `set -e; test "$(stat -c %u /bound)" = 70; grep kept /bound/kept
      for file in /bound/kept /file /data/count; do echo more >>$file; done; exec httpd -f -p 8080 -h /data`;
    const mounts = [
      '-v',
      `${folder}/own dir:/bound`,
      '-v',
      `${folder}/file:/file`,
      '--mount',
      'source=data,target=/data',
    ];
    const flags = [
      '--init',
      '--name=live',
      '--network=shop',
      '--network-alias=api',
      '-p',
      '127.0.0.1:8080:8080',
      ...mounts,
    ];
    const id = await docker('run', '-d', ...flags, IMAGE, 'sh', '-c', script);
    const look = async () => [
      await host.belongings(),
      await docker('exec', 'live', 'cat', '/bound/kept', '/file', '/data/count'),
      await docker('run', '--rm', '--network=shop', IMAGE, 'wget', '-qO-', 'http://api:8080/count'),
    ];
    await until(
      'the server',
      async () => !(await host.run(['docker', 'exec', 'live', 'test', '-e', '/data/count'])).failed,
    );
    const before = await look();

    const bundle = await host.must(['find', '/run', '-type', 'd', '-path', `*runtime.v2.task/moby/${id}`]);
    const { entitlements, answer, unjudged, stderr } = await suggest('--tightest', bundle);
    expect(entitlements, stderr).toEqual(expect.arrayContaining(['network.user', 'security.keep=dac_override']));
    expect(unjudged.join()).toMatch(/host.devices.view: it may write to .*\/data/);
    expect(answer).toMatch(
      /^docker run --runtime entitled-runc --annotation .* --name=live .*--publish=127.0.0.1:8080:8080 /,
    );

    const interrupted = await host.run([
      'timeout',
      '--preserve-status',
      '-s',
      'INT',
      '4',
      'entitle',
      'suggest',
      '--tightest',
      '--container',
      'live',
    ]);
    expect([interrupted.exitCode, await look()]).toEqual([130, before]);
    await docker('rm', '-f', 'live');
  });

  test("a job gets its destinations, its folders and the user's own ceiling, in the command as it was written", async () => {
    const script = `mkdir -p /var/job/out && echo x >/var/job/out/log; echo | nc -w 1 registry.test 443 | grep 198 && echo | nc -w 1 ${at(11)} 5432 | grep 198`;
    const flags = ['--rm', '-ti', '-eA=b c', '-e', 'ENTITLED_RUNC_ENTITLEMENTS=resources.pids=50'];
    const { entitlements, destinations, answer, stderr } = await suggest(
      '--',
      'docker',
      'container',
      'run',
      ...flags,
      IMAGE,
      'sh',
      '-c',
      script,
    );
    expect(destinations, stderr).toEqual([`${at(11)}:5432`, 'registry.test:443']);
    expect(entitlements).toEqual(
      expect.arrayContaining([
        'network.allow=registry.test:443',
        'security.fs-write=/var/job',
        'resources.pids=50',
        'security.keep=none',
      ]),
    );
    expect(answer).toContain(` --rm -ti '-eA=b c' ${IMAGE} sh -c 'mkdir`);
    expect(await host.must(['script', '-qec', answer, '/dev/null'])).toContain(at(11));
  });

  test('a check that passes while the workers are dead is no pass', async () => {
    const script = '(chroot / sleep 1000 &); exec tail -f /dev/null';
    const { entitlements } = await suggest(
      '--',
      'docker',
      'run',
      '--init',
      '--health-cmd=true',
      IMAGE,
      'sh',
      '-c',
      script,
    );
    expect(entitlements).toContain('security.keep=sys_chroot');
  });

  test("a trial cannot change anything through the engine's socket", async () => {
    await docker('run', '-d', '--init', '--name=bystander', IMAGE);
    const script = 'curl -s --unix-socket /run/docker.sock -X POST http://x/containers/bystander/kill | grep denied';
    const flags = ['--entrypoint=sh', '-v', '/run/docker.sock:/run/docker.sock'];
    const { denials } = await host.json('why', '--', 'docker', 'run', ...flags, 'nginx', '-c', script);
    expect([denials[0].tried, await docker('inspect', '-f', '{{.State.Running}}', 'bystander')]).toEqual([
      'call POST "/containers/bystander/kill" on the engine',
      'true',
    ]);
    await docker('rm', '-f', 'bystander');
  });

  test('a Compose service is tried with its dependencies, beside the live stack, and its override holds', async () => {
    const file = `${scratch({
      '.env': 'PORT=6379',
      'compose.yaml': `services:
        cache: { image: redis, container_name: the-cache, ports: ["127.0.0.1:6379:6379"], volumes: ["data:/data"] }
        job: { image: redis, depends_on: [cache], entrypoint: [sh, -c, "redis-cli -e -h cache -p \${PORT} incr runs; test $$? = 0"] }
volumes: { data: }`,
    })}/compose.yaml`;
    const compose = (...args) => docker('compose', '-f', file, ...args);
    await compose('up', '-d', 'cache');
    const before = await host.belongings();
    const { stdout, stderr } = await host.run(['entitle', 'suggest', file, '--service', 'job']);
    expect(stdout, stderr).toMatch(/^services:\n {2}job:\n {4}runtime: entitled-runc\n.*network.allow=cache:6379/s);
    expect(await host.belongings()).toBe(before);
    host.write(file.replace('.yaml', '.hardened.yaml'), stdout);
    expect(await compose('-f', file.replace('.yaml', '.hardened.yaml'), 'run', '--rm', '-T', 'job')).toBe('1');
    const { workloads } = await host.json('check', file);
    expect(workloads.map(({ name, entitlements }) => [name, entitlements.includes('security.service')])).toEqual([
      ['cache', true],
      ['job', true],
    ]);
    await compose('down', '--volumes');
  });

  test('check and explain take a command, an image, and a container that runs or has exited', async () => {
    const flags = ['--privileged', '--pid', 'host', '-v', '/etc:/outside'];
    const ids = async (...args) => (await host.json('check', ...args)).findings.map(({ id }) => id);
    expect(await ids('--', 'podman', 'run', ...flags, 'nginx')).toEqual(
      expect.arrayContaining(['privileged', 'host-pid', 'sensitive-mount']),
    );
    expect(await ids('--image', 'localhost/stock/jvm')).not.toContain('root-user');

    await docker(
      'run',
      '-d',
      '--init',
      '--name=seen',
      '-m',
      '64m',
      '--cap-add=NET_ADMIN',
      ...entitled('security.fs-read-only'),
      IMAGE,
    );
    const seen = async () => [
      (await ids('--container', 'seen')).filter((id) => id !== 'no-apparmor'),
      names((await host.json('explain', '--container', 'seen')).entitlements),
    ];
    const running = await seen();
    expect(running).toEqual([
      ['root-user', 'added-capabilities', 'no-pids-limit', 'new-privileges'],
      ['security.fs-read-only'],
    ]);
    await docker('stop', 'seen');
    expect(await seen()).toEqual(running);
    await docker('rm', 'seen');
  });

  test("they use the user's context or DOCKER_HOST, and say how to register the wrapper where it is missing", async () => {
    const flags = [
      '--host=unix:///run/other.sock',
      '--data-root=/var/lib/other',
      '--exec-root=/run/other',
      '--pidfile=/run/other.pid',
    ];
    host.write('/etc/docker/other.json', '{"iptables": false, "bridge": "none"}');
    await host.daemon(
      ['unshare', '--net', 'dockerd', '--config-file=/etc/docker/other.json', ...flags],
      ['docker', '-H', 'unix:///run/other.sock', 'version'],
    );
    await docker('context', 'create', 'other', '--docker', 'host=unix:///run/other.sock');
    const remedy = expect.stringContaining('sudo entitle install docker');
    expect((await suggest('--', 'docker', '--context', 'other', 'run', 'nginx')).error).toEqual(remedy);
    const env = { DOCKER_HOST: 'unix:///run/other.sock' };
    expect((await host.run(['entitle', 'suggest', '--', 'docker', 'run', 'nginx'], { env })).stderr).toEqual(remedy);
  });

  test("ps lists every engine's containers, marks those that went round the wrapper, and tries a new policy", async () => {
    await docker('run', '-d', '--name=held', ...entitled('network.user'), '--network=host', IMAGE);
    await docker('run', '-d', '--name=mounting', ...entitled(''), '-v', '/etc:/outside', IMAGE);
    const lookalike = 'io.entitled-runc.did not go through the wrapper=x';
    await docker('run', '-d', '--name=noted', ...entitled(''), '--annotation', lookalike, IMAGE);
    await docker('run', '-d', '--name=round', '-e', 'ENTITLED_RUNC_ENTITLEMENTS=network.none', IMAGE);
    await docker('run', '--name=gone', ...entitled('host.mounts.safe'), IMAGE, 'true');
    await host.must([
      'podman',
      'run',
      '-d',
      '--cgroup-parent',
      host.cgroup,
      '--name=pods',
      ...entitled('network.none'),
      IMAGE,
    ]);
    host.write('/root/new.toml', 'require = ["host.mounts.safe"]');
    const { containers, exitCode } = await host.json('ps', '--policy', '/root/new.toml');
    expect(
      containers.map((one) => [
        one.engine,
        one.name,
        one.status,
        one.entitlements.join(),
        one.bypassed,
        one.warnings.length,
        one.underPolicy.verdict,
      ]),
    ).toEqual([
      ['docker', 'gone', 'exited', 'host.mounts.safe', false, 0, 'same'],
      ['docker', 'held', 'running', 'network.user', false, 1, 'changed'],
      ['docker', 'mounting', 'running', '', false, 0, 'refused'],
      ['docker', 'noted', 'running', '', false, 1, 'changed'],
      ['docker', 'round', 'running', '', true, 1, 'not applied'],
      ['podman', 'pods', 'running', 'network.none', false, 0, 'changed'],
    ]);
    expect([exitCode, (await host.run(['entitle', 'ps'])).stdout]).toEqual([
      1,
      expect.stringMatching(/docker +round +running +NOT ENFORCED/),
    ]);
  });
});
