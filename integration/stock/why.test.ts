import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { IMAGE } from '../harness/engines.mjs';
import { needing } from '../harness/needs.mjs';
import { PROJECT } from '../harness/programs.mjs';
import { scratch } from '../harness/scratch.mjs';
import { REQUEST } from '../harness/specs.mjs';
import { STOCK_HOST, stockHost } from '../harness/stock-host.mjs';
import { PROBE } from '../harness/watcher.mjs';
import { imageOf } from '../images/stock.mjs';
import { at } from '../world/world.mjs';

let host;
const told = ({ denials, error }) =>
  denials?.map(({ program, tried, by, remedy }) => `${program}|${tried}|${by}|${remedy}`) ?? error;
const why = async (request, ...rest) => told(await host.json('why', '-e', request, '--', 'docker', 'run', ...rest));
const probing = (...questions) => [IMAGE, 'probe', ...questions];
const entitled = (request) => ['--runtime=entitled-runc', '--annotation', `${REQUEST}=${request}`];

needing(STOCK_HOST, PROBE)('entitle why', () => {
  beforeAll(async () => {
    host = await stockHost({ withPodman: true });
  }, 900_000);
  afterAll(() => host?.stop());

  test.each([
    [
      'network.none',
      probing('tcp', 'tcp'),
      'probe|open a socket (AF_INET, SOCK_STREAM)|network.none|allow it with network.user',
    ],
    ['network.server', probing('raw'), 'probe|open a raw socket|network.server|allow it by taking out network.server'],
    [
      'security.confined',
      probing('ptrace'),
      'probe|call ptrace|security.confined|allow it by taking out security.confined',
    ],
    [
      'security.confined',
      probing('read:/secret'),
      'probe|use /secret against its mode|security.confined|allow it with security.service',
    ],
    [
      'security.confined,security.keep=chown',
      probing('setuid'),
      'probe|change its user|security.confined,security.keep=chown|allow it with security.service and security.keep=chown+setuid',
    ],
    ['network.user', ['nginx'], 'nginx|listen on port 80|network.user|allow it with network.server'],
    [
      'security.keep=none',
      [imageOf('filecap')],
      'the container|run /usr/bin/notes, which has the file capability CAP_NET_BIND_SERVICE|security.keep=none|allow it with security.keep=net_bind_service',
    ],
    [
      'security.fs-read-only',
      ['-w', '/srv', IMAGE, 'mkdir', 'a b'],
      'mkdir|create /srv/a b|security.fs-read-only|allow it with security.fs-write=/srv/a%20b',
    ],
    [
      'host.devices.view',
      ['-v', '/data', ...probing('write:/data/x')],
      'probe|create /data/x|host.devices.view|allow it by taking out host.devices.view',
    ],
    [
      'host.devices.none',
      ['--device=/dev/kmsg', ...probing('read:/dev/kmsg')],
      'probe|open /dev/kmsg|host.devices.none|allow it with host.devices.view',
    ],
    [
      'security.fs-no-new-programs',
      probing('run-copy:/tmp/x'),
      'probe|run /tmp/x|security.fs-no-new-programs|allow it by taking out security.fs-no-new-programs',
    ],
    [
      'resources.pids=20',
      probing('processes:30'),
      'probe|start another process or thread|resources.pids=20|allow it with a higher ceiling, such as resources.pids=40',
    ],
    [
      'resources.memory=32M',
      probing('megabytes:64'),
      expect.stringMatching(/\|get more memory, and was killed\|resources.memory=32M\|.*=64M$/),
    ],
    [
      'resources.cpus=0.05',
      probing('spin', 'spin'),
      expect.stringMatching(/processor time.*\|resources.cpus=0.05\|.*=0.1$/),
    ],
    [
      'resources.open-files=20',
      [IMAGE, 'paste', ...Array(30).fill('/etc/group')],
      expect.stringMatching(/^paste\|open another file\|resources.open-files=20/),
    ],
    [
      'engine.api=info:read',
      ['-v', '/run/docker.sock:/run/docker.sock', ...probing('engine:/info', 'engine:/images/json')],
      'probe|call GET "/images/json" on the engine|engine.api=info:read|allow it with engine.api=images:read',
    ],
    [
      'network.allow=none',
      [IMAGE, 'nc', 'other.test', '443'],
      'nc|look up other.test|network.allow=none|allow it with network.allow=https://other.test, or if that is no web site with network.allow=other.test:PORT',
    ],
    [
      `network.allow=${at(10)}`,
      [IMAGE, 'nc', at(12), '443'],
      `nc|reach ${at(12)}:443|network.allow=${at(10)}|allow it with network.allow=${at(12)}:443`,
    ],
  ])('under %s, on %j, names the one denial', async (request, rest, denial) => {
    expect(await why(request, ...rest)).toEqual([denial]);
  });

  test.each([
    ["the engine's own filter", 'security.confined', probing('mount', 'keyctl', 'userns')],
    [
      "a user's lack of rights",
      'security.confined,security.fs-read-only',
      ['--user=1000', ...probing('write:/etc/new', 'setuid', 'read:/secret', 'raw')],
    ],
    [
      'a user that it changed to',
      'security.service,security.keep=setgid+setuid,security.fs-read-only',
      [IMAGE, 'su', 'nobody', '-c', 'touch /etc/new; chown 0 /tmp; chroot / true'],
    ],
    [
      "the command's own flags",
      'security.keep=none,security.fs-read-only',
      ['--read-only', '--cap-drop=SETUID', ...probing('write:/new', 'setuid')],
    ],
    [
      "the command's own limits",
      'resources.pids=100,resources.memory=1G',
      ['--pids-limit=20', '-m32m', '--memory-swap=32m', ...probing('processes:30', 'megabytes:64')],
    ],
    ['a file that is not there', 'security.fs-read-only', [IMAGE, 'sh', '-c', 'unlink /etc/none; touch /none/x']],
  ])('blames no entitlement for %s', async (_, request, rest) => {
    expect(await why(request, ...rest)).toEqual([]);
  });

  test('says that no-new-privileges kept a file capability from taking effect, under Podman', async () => {
    const command = [
      'podman',
      'run',
      '--cgroup-parent',
      host.cgroup,
      ...entitled('security.confined'),
      imageOf('filecap'),
    ];
    expect(told(await host.json('why', '--', ...command))).toEqual([
      expect.stringMatching(/^notes\|listen on port 80, .* file capability\|security.confined\|allow it by taking out/),
    ]);
  });

  /** Runs "why" as a build without the probe would. */
  async function byStrace(...args) {
    const copy = `${host.folder}/without-probe`;
    const make = `[ -e ${copy} ] || { mkdir ${copy}; cd ${PROJECT}; cp -r bin dist package.json ${copy}; ln -s "$PWD/node_modules" ${copy}; rm ${copy}/dist/entitle-probe-*; }`;
    await host.must(['sh', '-ec', make]);
    return JSON.parse((await host.run([`${copy}/bin/entitle`, 'why', '--json', ...args])).stdout);
  }
  const byProbe = (...args) => host.json('why', ...args);

  describe.each([
    ['the probe', byProbe],
    ['strace', byStrace],
  ])('with %s', (backend, ask) => {
    const run = (request, ...rest) => ask('-e', request, '--timeout=10', '--', 'docker', 'run', ...rest);

    test('names a setuid program that was disarmed, and what such a program needs next', async () => {
      const answer = await run(
        'security.service,security.keep=none',
        '--user=1000',
        '--entrypoint=sh',
        'nginx',
        '-c',
        'su -c true; :',
      );
      expect(told(answer)[0]).toBe(
        'su|gain the privileges of the setuid program /usr/bin/su|security.service|allow it by taking out security.service',
      );
      expect(answer.request).toEqual(['security.keep=setgid+setuid']);
    });

    test('names a missing audit_write', async () => {
      const answer = await run('security.keep=setgid+setuid', '--entrypoint=su', 'nginx', 'nobody', '-s', '/bin/true');
      expect(answer.request).toEqual(['security.keep=audit_write+setgid+setuid']);
    });

    test('takes no question for a write, and puts what is harmless last and out of the request', async () => {
      const script = '/usr/bin/test -w /etc; /usr/bin/test -w /usr/bin/id; mkdir /srv/__pycache__; mkdir /var/own';
      const answer = await run('security.fs-read-only', '--entrypoint=sh', 'nginx', '-c', script);
      expect([answer.denials.map(({ tried }) => tried), answer.request]).toEqual([
        ['create /var/own', 'create /srv/__pycache__'],
        ['security.fs-write=/var/own'],
      ]);
    });

    test('blames no search domain, and names a listed name that is used on another port', async () => {
      const flags = ['--dns-search=empty.test', '--dns-search=test', '--dns-option=ndots:2'];
      const answer = await run(
        'network.allow=registry.test:443',
        ...flags,
        IMAGE,
        'sh',
        '-c',
        'nc -w 1 registry 443 </dev/null; nc -w 1 registry.test 80',
      );
      expect(told(answer)).toEqual([
        'nc|reach registry.test:80|network.allow=registry.test:443|allow it with network.allow=registry.test:80',
      ]);
    });

    test('ends when the first process crashes', async () => {
      const folder = scratch({ 'crash.c': 'int main(void) { return *(volatile int *)0; }' });
      await host.must(['gcc', '-static', '-o', `${folder}/crash`, `${folder}/crash.c`]);
      expect((await run('network.none', '-v', `${folder}:/job:ro`, IMAGE, '/job/crash')).failure).toBe('it exited 139');
    });

    test('names what stopped a health check, or says that it could not see it', async () => {
      const answer = await ask(
        '-e',
        'network.user',
        '--timeout=3',
        '--',
        'docker',
        'run',
        '--init',
        '--health-interval=1s',
        '--health-cmd=probe raw | grep ok',
        IMAGE,
      );
      expect([answer.denials.length, /a health check/.test(answer.unseen), answer.failure]).toEqual([
        Number(backend !== 'strace'),
        backend === 'strace',
        expect.stringContaining('the health check still exited 1'),
      ]);
    });
  });

  test("gives the wrapper's refusal where nothing started", async () => {
    expect(await host.json('why', '--image', 'nginx', '-e', 'security.non-root')).toMatchObject({
      exitCode: 1,
      failure: expect.stringMatching(/^security.non-root: the process would run as uid 0/),
    });
  });

  test('watches a running container without disturbing it, and runs an exited one again', async () => {
    const script = 'while :; do /bin/touch /srv/beat; sleep 0.2; done';
    await host.must([
      'docker',
      'run',
      '-d',
      '--init',
      '--name=live',
      ...entitled('security.fs-read-only'),
      IMAGE,
      'sh',
      '-c',
      script,
    ]);
    const before = await host.belongings();
    const denial = ['touch|create /srv/beat|security.fs-read-only|allow it with security.fs-write=/srv'];
    for (const ask of [byProbe, byStrace]) {
      const answer = await ask('--container', 'live', '--timeout', '2');
      expect([told(answer), answer.unseen[0]]).toEqual([denial, expect.stringContaining('what happened before now')]);
    }
    expect(await host.must(['docker', 'exec', 'live', 'grep', 'TracerPid', '/proc/1/status'])).toMatch(/\s0$/);
    expect(await host.belongings()).toBe(before);
    await host.must(['docker', 'stop', 'live']);
    const stopped = await host.belongings();
    expect(told(await host.json('why', '--container', 'live', '--timeout', '2'))).toEqual(denial);
    expect(await host.belongings()).toBe(stopped);
  });
});
