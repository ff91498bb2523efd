// What an answer holds, and whether it stands for the user's own container.
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { parse } from 'yaml';
import { IMAGE } from '../harness/engines.mjs';
import { needing } from '../harness/needs.mjs';
import { scratch } from '../harness/scratch.mjs';
import { AUDIT, REQUEST } from '../harness/specs.mjs';
import { STOCK_HOST, stockHost } from '../harness/stock-host.mjs';
import { PROBE, startWatcher } from '../harness/watcher.mjs';

let host;
const sh = (script) => host.run(['sh', '-ec', script], { all: true });
const entitled = (request) => ['--runtime=entitled-runc', '--annotation', `${REQUEST}=${request}`];
const composeFile = (document) => `${scratch({ 'compose.yaml': JSON.stringify(document) })}/compose.yaml`;
const removing = (...names) => onTestFinished(() => host.run(['docker', 'rm', '-fv', ...names]));
const told = ({ denials, error }) => denials?.map(({ tried, remedy }) => `${tried}|${remedy}`) ?? error;

needing(STOCK_HOST, PROBE)('the answers of suggest and why', () => {
  let watcher;
  beforeAll(async () => {
    host = await stockHost({ withPodman: true });
    watcher = await startWatcher(host);
  });
  afterAll(() => host?.stop());

  test('a list of programs holds for a health check and beside --init, and why names a program, an exec and an interpreter', async () => {
    const list = ['/usr/bin/sleep', '/bin/bash', '/usr/bin/zcat'].map((path) => `security.fs-exec=${path}`).join();
    removing('listed');
    await host.docker(
      'run',
      '-d',
      '--init',
      '--name=listed',
      '--health-cmd=true',
      '--health-interval=300ms',
      ...entitled(list),
      '--entrypoint=sleep',
      'nginx',
      '99',
    );
    const health = () => host.docker('inspect', '-f', '{{.State.Health.Status}}', 'listed');
    await expect.poll(health, { timeout: 10_000 }).toBe('unhealthy');
    await host.run(['docker', 'exec', 'listed', 'bash', '-c', 'curl -V; /usr/bin/zcat --version']);
    const { denials, request, review } = await host.json('why', '--container', 'listed');
    expect(denials.map(({ program, tried }) => `${program}|${tried}`).sort()).toEqual([
      'an exec|run /usr/bin/dash',
      'bash|run /usr/bin/curl',
      'bash|run /usr/bin/dash',
    ]);
    expect([request, review]).toEqual([
      expect.arrayContaining(['security.fs-exec=/usr/bin/curl', 'security.fs-exec=/usr/bin/dash']),
      expect.arrayContaining(['/usr/bin/curl was denied']),
    ]);
    await host.docker('rm', '-f', 'listed');
    await host.docker(
      'run',
      '-d',
      '--name=listed',
      '--health-cmd=true',
      '--health-interval=300ms',
      ...entitled(request.join()),
      '--entrypoint=sleep',
      'nginx',
      '99',
    );
    await expect.poll(health, { timeout: 10_000 }).toBe('healthy');
    expect((await host.run(['docker', 'exec', 'listed', 'curl', '-V'])).exitCode).toBe(0);
  });

  test("an audit list knows a program by the link that it was called by, and why offers a site's narrowest form", async () => {
    await host.docker(
      'run',
      '--rm',
      '--name=linked',
      '--annotation',
      `${AUDIT}=security.fs-exec=/bin/sh`,
      '--entrypoint=sh',
      'nginx',
      '-c',
      'id',
    );
    expect(told((await host.json('why', '--container', 'linked')).audits[0])).toEqual([
      'run /usr/bin/id|allow it with security.fs-exec=/usr/bin/id',
    ]);
    const fetching = (request) =>
      host.run([
        'docker',
        'run',
        '--rm',
        '--name=site',
        ...entitled(request),
        '--entrypoint=curl',
        'nginx',
        '-sk',
        'https://good.shared.test',
      ]);
    await fetching('network.allow=none');
    const { request } = await host.json('why', '--container', 'site');
    expect([request, (await fetching(request.join())).exitCode]).toEqual([
      ['network.allow=https://good.shared.test'],
      0,
    ]);
  });

  test("a stack's answer has a line for each entitlement, names an intruder's doings, and with --tightest reaches only the neighbours that were used", async () => {
    const server = { image: 'redis' };
    // The worker has the server's image, and so its exposed port.
    const worker = { ...server, init: true, entrypoint: ['sleep', '999'], depends_on: ['used', 'spare'] };
    const file = composeFile({ name: 'stack', services: { used: server, spare: server, worker } });
    onTestFinished(() => host.run(['docker', 'compose', '-f', file, 'down', '-v', '-t', '0']));
    await host.docker('compose', '-f', file, 'up', '-d');
    await host.docker(
      'exec',
      'stack-worker-1',
      'sh',
      '-c',
      'sleep 6; redis-cli -h used ping; for n in 1 2 3; do curl -sk https://evil.shared.test; done',
    );
    const ask = (...flags) => host.json('suggest', file, '--service=worker', '--timeout=8', ...flags);
    const [usual, tightest] = await Promise.all([ask(), ask('--tightest')]);
    const linesOf = ({ answer }, key) => parse(answer).services.worker.annotations[key]?.split('\n');
    expect(linesOf(usual, REQUEST)).toContain('security.fs-no-new-programs');
    expect(linesOf(usual, AUDIT)).toEqual(
      expect.arrayContaining(['network.allow=spare:6379', 'security.fs-exec=/usr/bin/sleep']),
    );
    expect([
      linesOf(tightest, REQUEST).filter((one) => one.startsWith('network.allow')),
      linesOf(tightest, AUDIT),
    ]).toEqual([['network.allow=https://evil.shared.test', 'network.allow=used:6379'], undefined]);
    for (const { workloads } of [usual, tightest])
      expect(workloads[0].review.join('\n')).toMatch(
        /(?=.*\/usr\/bin\/curl first appeared after)(?=.*https:\/\/evil.shared.test first appeared after)/s,
      );
  });

  test('a job survives its own output', async () => {
    const script = 'echo report >>/out/report; chown 5 /out/report';
    const { answer } = await host.json(
      'suggest',
      '--',
      'docker',
      'run',
      '--rm',
      '-v',
      'reports:/out',
      IMAGE,
      'sh',
      '-ec',
      script,
    );
    expect((await sh(`${answer}; ${answer}`)).all).toBe('');
  });

  test('a job with 3,000 destinations gets an answer that does not break it', async () => {
    const script =
      'import socket\nfor port in range(3000): socket.socket().connect_ex(("198.51.100.12", 20000 + 2 * port))';
    const since = Date.now();
    const { entitlements, notEnforced } = await host.json(
      'suggest',
      '--',
      'docker',
      'run',
      '--rm',
      '--entrypoint=python3',
      'nginx',
      '-c',
      script,
    );
    expect([entitlements.filter((one) => one.startsWith('network.allow')), Date.now() - since < 90_000]).toEqual([
      [],
      true,
    ]);
    expect(notEnforced).toContainEqual({
      what: 'network.allow',
      reason: 'each trial needed something more',
      isAudited: true,
    });
  });

  test('why explains a failure under --plain settings, of which the watcher makes no event', async () => {
    removing('plain');
    await host.docker('run', '-d', '--name=plain', '--init', '--read-only', '--cap-drop=ALL', IMAGE);
    await sh('docker exec plain sh -c "touch /srv/tool; chroot / true"');
    expect(told(await host.json('why', '--container', 'plain'))).toEqual(
      expect.arrayContaining([
        'create /srv/tool|allow it with a volume at /srv',
        'change its root to /|allow it with --cap-add=SYS_CHROOT',
      ]),
    );
    expect(watcher.said()).not.toContain('/srv/tool');
  });

  test("--plain keeps a setgid bit, and its override leaves no stale pid file for the service's next container", async () => {
    const script =
      'test ! -e /run/postgresql/pid; echo 1 >/run/postgresql/pid; chown 5:5 /data; chmod 2775 /data; exec gosu nobody python3 -m http.server';
    const file = composeFile({
      name: 'stale',
      services: {
        web: {
          image: 'postgres:17',
          init: true,
          expose: [8000],
          volumes: ['/data'],
          entrypoint: ['sh', '-ec', script],
        },
      },
    });
    const { answer, error } = await host.json('suggest', '--plain', file);
    const compose = `docker compose -f ${file} -f ${scratch({ 'plain.yaml': answer ?? error })}/plain.yaml`;
    onTestFinished(() => sh(`${compose} down -v -t 0`));
    const { stdout, all } = await sh(
      `${compose} up -d; sleep 1; ${compose} kill; ${compose} up -d --force-recreate; sleep 1; docker exec stale-web-1 stat -c '%a %U' /data /run/postgresql`,
    );
    expect(stdout, all).toBe('2775 games\n3777 postgres');
  });

  const FLAGS =
    `--gpus=device=1|--gpus=all|--gpus=2|--gpus="device=0,2",capabilities=utility|--device=example.com/gpu=0|--device=/dev/null:/dev/x:r
    |--mount=type=tmpfs,target=/a,tmpfs-size=1m,tmpfs-mode=700|--tmpfs=/b:size=1m|--volume=/etc:/c:ro|--cpus=0.5|--cpu-period=50000 --cpu-quota=20000
    |--cpu-shares=100|--cpuset-cpus=0|--cpuset-mems=0|--memory=64m|--memory=64m --memory-swap=-1|--memory-reservation=32m|--oom-score-adj=5|--pids-limit=9
    |--shm-size=1m|--ulimit=nofile=9:99|--restart=on-failure:3|--restart=always|--rm|--publish=127.0.0.1::80|--publish=[::1]:81:80/udp|--publish-all|--expose=90
    |--cgroupns=private|--ipc=none|--init|--read-only|--cap-add=SYS_NICE|--security-opt=no-new-privileges|--sysctl=net.core.somaxconn=9|--label=a=b|--annotation=a=b
    |--log-driver=none|--log-opt=max-size=1m|--stop-timeout=0|--stop-signal=INT|--add-host=a:192.0.2.1|--dns=192.0.2.1|--link=peer:alias|--user=5|--workdir=/srv
    |--network=own --network-alias=a --ip=10.99.0.9|--health-cmd=true --health-start-period=9s --health-start-interval=1s|--volume-driver=local|--privileged`
      .split(/\s*\|/)
      .map((text) => text.split(' '));

  test("for every flag, the answer's container inspects as the original does, or a note names the difference", async () => {
    await host.docker('network', 'create', '--subnet=10.99.0.0/24', 'own');
    await host.docker('create', '--name=peer', IMAGE);
    removing('peer', 'original');
    const inspected = async () => {
      const [{ Config, HostConfig, NetworkSettings }] = JSON.parse(await host.docker('inspect', 'original'));
      await host.docker('rm', '-v', 'original');
      const network = NetworkSettings.Networks.own;
      const unsaid = { Hostname: '', AttachStdout: '', AttachStderr: '' };
      return { ...Config, ...unsaid, ...HostConfig, address: network?.IPAMConfig, aliases: network?.Aliases };
    };
    const different = [];
    for (const flags of FLAGS) {
      await host.docker('create', '--name=original', ...flags, IMAGE, 'true');
      // "explain --plain" writes the same command as an answer does, and needs no GPU.
      const { answer, differences, error } = await host.json('explain', '--plain', '--container=original', '-e', '');
      const before = await inspected();
      expect((await sh(String(answer).replace(' run --detach ', ' create '))).exitCode, answer ?? error).toBe(0);
      const after = await inspected();
      const keys = Object.keys({ ...before, ...after }).filter(
        (key) => JSON.stringify(before[key]) !== JSON.stringify(after[key]),
      );
      different.push(
        ...keys
          .filter((key) => !String(differences).includes(key))
          .map((key) => `${flags}: ${key} ${JSON.stringify(after[key])}`),
      );
    }
    expect(different).toEqual([]);
  });

  test("Podman's container keeps what only its command shows", async () => {
    const flags = [
      '--mount=type=image,source=localhost/test:1,target=/other',
      '--oom-score-adj=5',
      '--label=a=b',
      '--umask=0077',
    ];
    await host.must(['podman', 'create', '--name=made', ...flags, IMAGE, 'true']);
    const { answer } = await host.json('explain', '--plain', '--container=made', '-e', '');
    expect(answer.split(' ')).toEqual(expect.arrayContaining(flags));
  });

  test('with no history, why tries a container that failed on a copy of its data', async () => {
    await watcher.stop();
    await host.docker('run', '--rm', '-v', 'restored:/data', IMAGE, 'touch', '/data/file');
    const failing = (name, script) =>
      host.run([
        'docker',
        'run',
        `--name=${name}`,
        '-v',
        'restored:/data',
        ...entitled('security.keep=none'),
        IMAGE,
        'sh',
        '-c',
        script,
      ]);
    await failing('crashed', 'find /data -type f | xargs -r chown nobody');
    expect(told(await host.json('why', '--container', 'crashed'))).toEqual([
      expect.stringContaining('change the owner of /data/file'),
    ]);
    await failing('once', 'test -e /data/mark || ! touch /data/mark');
    expect(await host.json('why', '--container', 'once')).toMatchObject({
      exitCode: 1,
      outcome: 'could-not-run',
      failure: 'it exited 1, and its copy did not fail',
    });
  });
});
