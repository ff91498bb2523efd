// entitle watch, and the questions that its histories answer.
import { afterAll, beforeAll, expect, test } from 'vitest';
import { kubelet } from '../harness/cri.mjs';
import { IMAGE, startContainerd } from '../harness/engines.mjs';
import { needing } from '../harness/needs.mjs';
import { PRIVATE_HOST, privateHost } from '../harness/private-host.mjs';
import { ENTITLE, PROJECT, until } from '../harness/programs.mjs';
import { scratch } from '../harness/scratch.mjs';
import { REQUEST } from '../harness/specs.mjs';
import { userHost } from '../harness/user-host.mjs';
import { PROBE, startWatcher } from '../harness/watcher.mjs';
import { at, CLIENTS, clientsArchive, startWorld, WORLD } from '../world/world.mjs';

const STORE = '/var/lib/entitled-runc/history';
const AUDIT_LOG = '/var/log/audit.jsonl';

let host;
let watcher;
const entitled = (request) => ['--runtime=entitled-runc', '--annotation', `${REQUEST}=${request}`];
const sh = (script) => [IMAGE, 'sh', '-c', script];
const idle = (name, ...flags) => host.docker('run', '-d', '--init', `--name=${name}`, ...flags, IMAGE);
const exec = (name, script) => host.run(['docker', 'exec', name, 'sh', '-c', script]);
const historiesOn = async (on, ...name) =>
  JSON.parse((await on.run([ENTITLE, 'history', '--json', ...name])).stdout).histories;
const historyOf = async (name) => (await historiesOn(host, name))?.[0];
const subjects = ({ entries }, kind) =>
  [...new Set(entries.filter((one) => one.kind === kind).map((one) => one.subject))].sort();
const told = ({ denials, error }) => denials?.map(({ program, tried, by }) => `${program}|${tried}|${by}`) ?? error;

/** Writes to `count` new paths, each in a new folder. */
const flood = (top, count) => `mkdir -p ${top}; cd ${top}; seq ${count} | sed 's,.*,&/a/b,' | xargs mkdir -p`;

needing(
  PRIVATE_HOST,
  PROBE,
  WORLD,
)('entitle watch', () => {
  beforeAll(async () => {
    host = await userHost({ withPodman: true, before: startWorld });
    await host.docker('load', '-i', await clientsArchive(host));
    host.write('/etc/entitled-runc/policy.toml', `audit-log = "${AUDIT_LOG}"`);
    await host.must(['sh', '-c', `mkdir -p ${STORE} && mount -t tmpfs -o size=8m small ${STORE}`]);
    await idle('earlier');
    // On Node, since the other suites have the standalone build's watcher.
    watcher = await startWatcher(host, `${PROJECT}/bin/entitle`);
  });
  afterAll(() => host?.stop());

  test.each(['docker', 'podman'])(
    "records a plain container of %s's from its first instruction, however short it lives",
    async (engine) => {
      const script =
        'chown 5 /srv; mkdir /var/own; echo secret-content >/etc/new; probe listen:80 vm-read udp; su nobody -c true';
      const flags = ['--rm', `--name=short-${engine}`, `--cgroup-parent=${host.cgroup}`, '-e', 'TOKEN=secret-value'];
      await host.must([engine, 'run', ...flags, ...sh(script), 'secret-argument']);
      const history = await historyOf(`short-${engine}`);
      expect(history).toMatchObject({ workload: { engine, image: 'test:1' }, starts: 1, stops: 1, lost: 0, lacks: [] });
      expect(subjects(history, 'capability').filter((name) => name !== 'CAP_NET_BIND_SERVICE')).toEqual([
        'CAP_CHOWN',
        'CAP_SETGID',
        'CAP_SETUID',
      ]);
      expect(subjects(history, 'write')).toEqual(expect.arrayContaining(['/etc', '/var/own']));
      expect(['port', 'call', 'socket'].map((kind) => subjects(history, kind))).toEqual([
        ['80'],
        ['process_vm_readv'],
        expect.arrayContaining(['inet']),
      ]);
      expect(JSON.stringify(history)).not.toContain('secret');
    },
  );

  test('counts each use, with its program and its times, in an exec and in a health check', async () => {
    await idle('busy', '--health-cmd=mkdir -p /var/checked', '--health-interval=200ms');
    const since = Date.now();
    await exec('busy', 'for n in 1 2 3; do chroot / true; done');
    await until('the health check', async () => subjects(await historyOf('busy'), 'write').includes('/var/checked'));
    const entry = (await historyOf('busy')).entries.find(({ subject }) => subject === 'CAP_SYS_CHROOT');
    expect([entry.program, entry.count, entry.first >= since, entry.last <= Date.now()]).toEqual([
      'chroot',
      3,
      true,
      true,
    ]);
    await host.docker('rm', '-f', 'busy');
  });

  test.each(['glibc', 'musl', 'go'])('knows a destination by the name that %s looked up', async (libc) => {
    await host.docker(
      'run',
      '--rm',
      `--name=by-${libc}`,
      CLIENTS,
      `reach-${libc}`,
      'registry.test:443',
      `${at(12)}:443`,
    );
    expect(subjects(await historyOf(`by-${libc}`), 'destination')).toEqual([`${at(12)}:443`, 'registry.test:443']);
  });

  test('why answers at once for a container that ran, exited or was removed, and ps and the audit log have its denials', async () => {
    const request = 'security.fs-read-only,security.keep=none,engine.api=info:read';
    await idle('held', '-v', '/run/docker.sock:/run/docker.sock', ...entitled(request));
    await exec('held', 'touch /srv/a; chroot / true; probe engine:/images/json; mount -t tmpfs x /mnt');
    const expected = [
      'chroot|change its root to /|security.keep=none',
      'touch|create /srv/a|security.fs-read-only',
      'probe|call GET "/images/json" on the engine|engine.api=info:read',
    ];
    const since = Date.now();
    const answer = await host.json('why', '--container', 'held');
    expect([told(answer), answer.exitCode, Date.now() - since < 15_000]).toEqual([expected, 1, true]);
    expect(answer.request).toEqual([
      'engine.api=images:read',
      'engine.api=info:read',
      'security.fs-write=/srv',
      'security.keep=sys_chroot',
    ]);
    const { containers } = await host.json('ps');
    expect(containers.map(({ name, denials }) => [name, denials])).toEqual(
      expect.arrayContaining([
        ['held', 3],
        ['earlier', 0],
      ]),
    );
    expect(host.read(AUDIT_LOG)).toMatch(
      /"command":"watch".*"touch could not create \/srv\/a: stopped by security.fs-read-only"/,
    );
    for (const command of ['kill', 'rm']) {
      await host.docker(command, 'held');
      expect(told(await host.json('why', '--container', 'held'))).toEqual(expected);
    }

    await idle('held', '-v', '/run/docker.sock:/run/docker.sock', ...entitled(answer.request.join()));
    expect((await exec('held', 'set -e; touch /srv/a; chroot / true; probe engine:/images/json')).stdout).toContain(
      '200',
    );
    expect(await host.json('why', '--container', 'held')).toMatchObject({ denials: [], exitCode: 0 });
  });

  test('why explains a crash on real data, and a health check that fails', async () => {
    await host.docker('run', '--rm', '-v', 'restored:/data', ...sh('touch /data/file'));
    const script = 'find /data -type f ! -user nobody | xargs -r chown nobody';
    await host.run([
      'docker',
      'run',
      '--name=crashed',
      '-v',
      'restored:/data',
      ...entitled('security.keep=none'),
      ...sh(script),
    ]);
    expect(await host.json('why', '--container', 'crashed')).toMatchObject({
      denials: [{ tried: 'change the owner of /data/file' }],
      failure: 'it exited 123',
      request: [expect.stringMatching(/^security.keep=chown/)],
    });

    await idle('unwell', '--health-cmd=ping -c1 127.0.0.1', '--health-interval=200ms', ...entitled('network.user'));
    await until(
      'a check',
      async () => (await host.docker('inspect', '-f', '{{.State.Health.FailingStreak}}', 'unwell')) !== '0',
    );
    const answer = await host.json('why', '--container', 'unwell');
    expect([told(answer), answer.failure]).toEqual([
      ['ping|open a raw socket|network.user'],
      expect.stringContaining('health check exited 1'),
    ]);
    await host.docker('rm', '-f', 'unwell');
  });

  test('why -e and ps --policy say what a set would stop, run nothing, and are right', async () => {
    const script = 'set -e; touch /srv/a; su nobody -c true; echo | nc -w 1 registry.test 443';
    await idle('audited');
    await exec('audited', script);
    const before = await host.belongings();
    const tight = 'security.confined,security.fs-read-only,network.allow=other.test';
    const forecast = await host.json('why', '--container', 'audited', '-e', tight);
    expect(told(forecast)).toEqual([
      'su|change its groups|security.confined',
      'su|change its user|security.confined',
      'touch|write to /srv/a|security.fs-read-only',
      'nc|reach registry.test:443|network.allow=other.test',
    ]);
    expect(await host.json('why', '--container', 'audited', '-e', forecast.request.join())).toMatchObject({
      denials: [],
      exitCode: 0,
    });
    const policy = `${scratch({ 'new.toml': 'require = ["security.confined"]' })}/new.toml`;
    const { containers, exitCode } = await host.json('ps', '--policy', policy);
    const stopped = (name) => containers.find((one) => one.name === name).underPolicy.wouldStop.length;
    expect([stopped('audited'), stopped('earlier'), exitCode, await host.belongings()]).toEqual([2, 0, 1, before]);
    const works = async (request) =>
      (await host.run(['docker', 'run', '--rm', ...entitled(request), ...sh(script)])).exitCode === 0;
    expect([await works(tight), await works(forecast.request.join())]).toEqual([false, true]);
  });

  test('a history follows a Compose service through a restart and re-creation, and no trial enters it', async () => {
    const document = {
      name: 'shop',
      services: { web: { image: IMAGE, init: true, command: ['sh', '-c', 'mkdir /var/web; exec sleep 999'] } },
    };
    const file = `${scratch({ 'compose.yaml': JSON.stringify(document) })}/compose.yaml`;
    for (const command of [['up', '-d'], ['restart'], ['up', '-d', '--force-recreate'], ['down']])
      await host.docker('compose', '-f', file, ...command);
    const all = await historiesOn(host);
    await host.json('why', file, '--check=true');
    expect(await historyOf('shop/web')).toMatchObject({
      starts: 3,
      stops: 3,
      runs: [{ name: 'shop-web-1' }, { name: 'shop-web-1' }],
    });
    expect((await historiesOn(host)).length).toBe(all.length);
  });

  test("a container's paths and names stay text", async () => {
    await host.docker('run', '--name=odd', ...sh(String.raw`mkdir "$(printf '/var/a\nb\033[31m"')"`));
    expect(subjects(await historyOf('odd'), 'write')).toEqual(['/var/a\nb\x1b[31m"']);
    expect(await host.must(['entitle', 'history', 'odd'])).toContain(String.raw`/var/a\u000ab\u001b[31m"`);
  });

  test("a flood of paths crowds out nobody's events, stays covered, and does not grow the watcher", async () => {
    await idle('noisy');
    await idle('quiet', ...entitled('security.fs-read-only'));
    await exec('noisy', flood('/var/first', 10_000));
    await historyOf('noisy');
    const before = await watcher.memory();
    const flooding = exec('noisy', `${flood('/var/second', 40_000)}; chroot / true`);
    for (let count = 0; count < 5; count++) await exec('quiet', `mkdir /var/d${count}`);
    await flooding;
    const [noisy, quiet] = [await historyOf('noisy'), await historyOf('quiet')];
    expect([subjects(quiet, 'write').length, quiet.lost]).toEqual([5, 0]);
    expect([subjects(noisy, 'write'), subjects(noisy, 'capability')]).toEqual([
      ['/var/first', '/var/second'],
      ['CAP_SYS_CHROOT'],
    ]);
    expect([noisy.lost > 0, noisy.lacks.join()]).toEqual([
      true,
      expect.stringContaining('for which there was no room'),
    ]);
    // The heap swings by a few MB between collections, so this waits for one.
    await expect
      .poll(() => watcher.memory(), { timeout: 90_000, interval: 1000 })
      .toBeLessThan(Math.min(80, before + 10));
    await host.docker('rm', '-f', 'noisy', 'quiet');
  });

  test("histories are root's alone, and can be forgotten, also of a container that runs", async () => {
    expect(
      await host.must(['sh', '-c', `stat -c %a ${STORE} ${STORE}/* /run/entitled-runc/watcher.sock | sort -u`]),
    ).toBe('600\n700');
    expect((await host.run(['setpriv', '--reuid=1500', 'entitle', 'history'])).stderr).toContain('only root can read');
    await exec('earlier', 'mkdir /var/forgotten');
    expect(await historyOf('earlier')).toMatchObject({
      starts: 0,
      lacks: expect.arrayContaining(['its first start, or any start']),
    });
    for (const name of ['earlier', 'odd']) await host.must(['entitle', 'history', name, '--forget']);
    await exec('earlier', 'mkdir /var/later');
    expect([subjects(await historyOf('earlier'), 'write'), await historyOf('odd')]).toEqual([
      ['/var/later'],
      undefined,
    ]);
  });

  const doctor = async () => (await host.json('doctor')).findings.find(({ area }) => area === 'watcher');

  test('on a full disk every history stays whole, and nothing is lost once there is room', async () => {
    await host.run(['sh', '-c', `cat /dev/zero >${STORE}/filler`]);
    await exec('earlier', 'mkdir /var/meanwhile');
    const during = await host.json('history');
    expect([during.damaged, during.histories[0].lacks.join(), (await doctor()).status]).toEqual([
      [],
      expect.stringContaining('the latest events'),
      'problem',
    ]);
    await host.must(['rm', `${STORE}/filler`]);
    expect([subjects(await historyOf('earlier'), 'write'), (await doctor()).status]).toEqual([
      ['/var/later', '/var/meanwhile'],
      'ok',
    ]);
  });

  test('a watcher that stalls or is killed affects no container, and its gap is shown', async () => {
    const works = () =>
      host.docker('run', '--rm', ...entitled('security.fs-write=/var'), ...sh(`${flood('/var/x', 3000)}; echo worked`));
    expect((await host.run(['entitle', 'watch'])).stderr).toContain('runs on this host already');
    await watcher.signal('STOP');
    expect(await works()).toBe('worked');
    await host.docker('restart', '-t', '0', 'held');
    await watcher.stop('KILL');
    expect([await works(), (await doctor()).status]).toEqual(['worked', 'warning']);
    await until('the probe to go', async () => (await host.run(['pgrep', 'entitle-probe'])).failed);
    expect((await historyOf('earlier')).lacks.join()).toMatch(/anything since .* not running/);

    watcher = await startWatcher(host, `${PROJECT}/release/bin/entitle`);
    await exec('earlier', 'mkdir /var/after');
    const history = await historyOf('earlier');
    expect([subjects(history, 'write'), history.lacks.join()]).toEqual([
      ['/var/after', '/var/later', '/var/meanwhile'],
      expect.stringMatching(/1 gap of/),
    ]);
    expect([(await watcher.stop()).exitCode, watcher.said()]).toEqual([0, expect.not.stringContaining('"error"')]);
  });
});

needing(PRIVATE_HOST, PROBE)('entitle watch, on a node', () => {
  test("follows a pod's container by its owner, ctr's by its name, and crun's with no cgroup v2", async ({
    onTestFinished,
  }) => {
    const node = await privateHost();
    onTestFinished(() => node.stop());
    await startContainerd(node);
    await startWatcher(node);
    const cri = await kubelet(node);
    onTestFinished(() => cri.close());
    for (const folder of ['/var/one', '/var/two'])
      await (await (await cri.runPod({})).start('app')).exec('mkdir', folder);
    const ctr = ['ctr', 'run', '--rm', '--runc-binary=crun', `--cgroup=${node.cgroup}/task`, IMAGE, 'task'];
    await node.must([...ctr, 'sh', '-c', 'mkdir /var/three; sleep 1']);
    const seen = (await historiesOn(node)).map((one) => [
      one.workload.engine,
      one.workload.name,
      subjects(one, 'write'),
    ]);
    expect(seen.sort()).toEqual([
      ['containerd', 'shop/pod/app', ['/var/one', '/var/two']],
      ['containerd', 'task', ['/var/three']],
    ]);
  });
});
