import { afterAll, beforeAll, expect, test } from 'vitest';
import { IMAGE, startDocker } from '../harness/engines.mjs';
import { needing } from '../harness/needs.mjs';
import { PRIVATE_HOST, privateHost } from '../harness/private-host.mjs';
import { ENTITLE, until } from '../harness/programs.mjs';
import { ENGINES_ROOT } from '../harness/roots.mjs';
import { answers, REQUEST } from '../harness/specs.mjs';

let host;
const docker = (...args) => host.run(['docker', ...args]);
const asking = (request) => ['--runtime=entitled-runc', '-e', `ENTITLED_RUNC_ENTITLEMENTS=${request}`];
const runProbe = async (flags, ...questions) => {
  const { stdout, stderr } = await docker('run', '--rm', ...flags, IMAGE, 'probe', ...questions);
  return stdout ? answers(stdout) : stderr;
};
const execProbe = async (flags, ...questions) =>
  answers((await docker('exec', ...flags, 'probe', ...questions)).stdout);
const detached = (...flags) => host.must(['docker', 'run', '-d', '--init', ...flags, IMAGE]);

needing(PRIVATE_HOST)('Docker, as entitle install sets it up', () => {
  beforeAll(async () => {
    host = await privateHost();
    host.write('/etc/entitled-runc/admin.toml', 'defaults = ["network.admin"]');
    await startDocker(host, async () => {
      await host.must([ENTITLE, 'install', 'docker']);
      await host.must([
        ENTITLE,
        'install',
        'docker',
        '--name',
        'net-admin',
        '--policy',
        '/etc/entitled-runc/admin.toml',
      ]);
    });
  });
  afterAll(() => host?.stop());

  test('run holds a container to its request', async () => {
    const questions = ['tcp', 'ptrace', 'write:/new'];
    expect(Object.values(await runProbe(asking(''), ...questions))).toEqual(['ok', 'ok', 'ok']);
    const request = 'network.none,security.confined,security.fs-read-only,host.devices.none,host.mounts.safe';
    expect(Object.values(await runProbe([...asking(request), '--init'], ...questions))).toEqual([
      'EPERM',
      'EPERM',
      'EROFS',
    ]);
  });

  test('a request by annotation holds from Docker 24, and a misspelt variable starts nothing', async () => {
    const misspelt = ['--runtime=entitled-runc', '-e', 'ENTITLED_RUNC_ENTITLEMENT=network.none'];
    expect(await runProbe(misspelt, 'tcp')).toMatch(/Rename it to ENTITLED_RUNC_ENTITLEMENTS/);
    const byAnnotation = await runProbe(['--runtime=entitled-runc', '--annotation', `${REQUEST}=network.none`], 'tcp');
    expect(byAnnotation).toEqual(
      ENGINES_ROOT === 'debian-12' ? expect.stringContaining('unknown flag') : { tcp: 'EPERM' },
    );
  });

  test('run -it has a terminal', async () => {
    const command = `docker run --rm -it ${asking('network.none').join(' ')} ${IMAGE} sh -c 'tty; probe tcp'`;
    expect((await host.run(['script', '-qec', command, '/dev/null'])).stdout).toMatch(/\/dev\/pts\/0\s+tcp=EPERM/);
  });

  test("a refusal's own words reach the user", async () => {
    const result = await docker('run', '--rm', ...asking('network.nome'), IMAGE, 'true');
    expect(result).toMatchObject({
      exitCode: 125,
      stderr: expect.stringMatching(/entitled-runc: .*Did you mean network.none\?/),
    });
  });

  test('a named runtime gives its grant to a non-root user, in run and exec', async () => {
    expect(await runProbe(['--runtime=entitled-runc', '--user=1000'], 'net-admin')).toEqual({ 'net-admin': 'EPERM' });
    expect(await runProbe(['--runtime=net-admin', '--user=1000'], 'net-admin')).toEqual({ 'net-admin': 'ok' });
    expect(await execProbe(['--user=1000', await detached('--runtime=net-admin')], 'net-admin')).toEqual({
      'net-admin': 'ok',
    });
  });

  test('exec, privileged too, is cut down', async () => {
    const [plain, confined] = [await detached(), await detached(...asking('network.user,security.confined'))];
    const questions = ['raw', 'read:/secret', 'status:NoNewPrivs'];
    expect(Object.values(await execProbe([plain], ...questions))).toEqual(['ok', 'ok', '0']);
    for (const flags of [[], ['--privileged']]) {
      expect(Object.values(await execProbe([...flags, confined], ...questions))).toEqual(['EPERM', 'EACCES', '1']);
    }
  });

  test('exec as root is refused under security.non-root', async () => {
    const id = await detached(...asking('security.non-root'), '--user=1000');
    expect(await execProbe([id], 'uid')).toEqual({ uid: '1000' });
    const { stdout, stderr, failed } = await docker('exec', '--user=0', id, 'probe', 'uid');
    expect([failed, stdout + stderr]).toEqual([
      true,
      expect.stringContaining('security.non-root: the process would run as uid 0'),
    ]);
  });

  test('a health check runs under the entitlements', async () => {
    const health = async (request) => {
      const id = await detached(...asking(request), '--health-interval=200ms', '--health-cmd=probe raw');
      return until('a health check', async () =>
        (await docker('inspect', '-f', '{{(index .State.Health.Log 0).Output}}', id)).stdout.trim(),
      );
    };
    expect([await health(''), await health('network.user')]).toEqual(['raw=ok', 'raw=EPERM']);
  });

  test('update keeps within a ceiling', async () => {
    const id = await detached(...asking('resources.memory=64M,resources.pids=50'));
    expect((await docker('update', '--memory=1g', '--memory-swap=1g', id)).stderr).toContain(
      'ceiling resources.memory=64M',
    );
    expect((await docker('update', '--memory=32m', '--memory-swap=32m', id)).exitCode).toBe(0);
    expect(await execProbe([id], 'megabytes:8', 'megabytes:48')).toEqual({
      'megabytes:8': 'ok',
      'megabytes:48': 'killed',
    });
  });

  test('stop, start and restart keep the entitlements, and explain shows them', async () => {
    const id = await detached(...asking('network.none'));
    await docker('stop', id);
    expect((await docker('inspect', '-f', '{{.State.ExitCode}}', id)).stdout).toBe('143');
    for (const command of ['start', 'restart']) {
      await host.must(['docker', command, id]);
      expect(await execProbe([id], 'tcp')).toEqual({ tcp: 'EPERM' });
    }
    expect(await host.must([ENTITLE, 'explain', '--container', id.slice(0, 12)])).toMatch(
      /^network.none \(from the environment\)\n {2}- drops/,
    );
  });

  test('--ulimit core=-1 survives the rewrite', async () => {
    const flags = ['run', '--rm', '--ulimit', 'core=-1', ...asking('security.confined')];
    expect((await docker(...flags, IMAGE, 'sh', '-c', 'ulimit -c')).stdout).toBe('unlimited');
  });

  test('host networking stays, unless an entitlement takes the container out of it', async () => {
    const question = 'link:/proc/self/ns/net';
    const ofHost = { [question]: await host.must(['readlink', '/proc/self/ns/net']) };
    expect(await runProbe([...asking('security.confined'), '--network=host'], question)).toEqual(ofHost);
    const left = await runProbe([...asking('network.user'), '--network=host'], question);
    expect(left[question]).toMatch(/^net:/);
    expect(left).not.toEqual(ofHost);
  });

  test('doctor finds both runtimes loaded, and proves a restriction through each', async () => {
    const { findings } = JSON.parse(await host.must([ENTITLE, 'doctor', '--json']));
    expect(findings.filter(({ area, status }) => area === 'docker' && status === 'ok')).toHaveLength(4);
  });
});
