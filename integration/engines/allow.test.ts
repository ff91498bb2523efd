// "entitle allow" changes where a running container may connect to.
import { readFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { IMAGE } from '../harness/engines.mjs';
import { patternOf, stepsIn } from '../harness/manual.mjs';
import { needing } from '../harness/needs.mjs';
import { ENTITLE, PROJECT, until } from '../harness/programs.mjs';
import { PROBE, startWatcher } from '../harness/watcher.mjs';
import { DOCKER_IN_WORLD, dockerInWorld } from '../world/docker.mjs';
import { at, WITH_DEBIAN } from '../world/world.mjs';

const [GOOD, EVIL] = ['good', 'evil'].map((name) => `${name}.shared.test`);
const POLICY = '/etc/entitled-runc/policy.toml';

let host;
const entitle = (...words) => host.run([ENTITLE, ...words], { all: true });
const allow = ({ id }, ...words) => host.must([ENTITLE, 'allow', id, ...words]);
const listOf = async (container) =>
  JSON.parse(await allow(container, '--json')).destinations.map(({ destination }) => destination);
const pidOf = ({ id }) => host.must(['docker', 'inspect', '-f', '{{.State.Pid}}', id]);
const sidecarOf = async (container) =>
  /pid=(\d+)/.exec(await host.must(['nsenter', '-n', '-t', await pidOf(container), 'ss', '-Hulpn']))?.[1];

/** Whether each `HOST PORT` or web site answers. */
const reaches = (container, ...targets) =>
  Promise.all(
    targets.map(async (target) =>
      target.includes('://')
        ? (await container.curl(target)).endsWith(' 0')
        : (await container.exec('sh', '-c', `echo | nc -w1 ${target} 2>&-`)).startsWith('198.'),
    ),
  );

/** Starts a connection that then only listens. Gives a function that says whether that has ended. */
async function idleTo(container, place, port, hello) {
  const mark = `/tmp/${place}-${port}`;
  const lines = `import socket, ssl
own = socket.create_connection(("${place}", ${port}))
${hello ? `own = ssl._create_unverified_context().wrap_socket(own, server_hostname="${place}")` : ''}
open("${mark}", "w").close()
try: own.recv(1)
finally: open("${mark}", "w").write("ended")`;
  await host.must(['docker', 'exec', '-d', container.id, 'python3', '-c', lines]);
  await until('the connection', async () => (await container.exec('cat', mark)) === '');
  return async () => (await container.exec('cat', mark)) === 'ended';
}

needing(DOCKER_IN_WORLD, PROBE)('entitle allow', () => {
  beforeAll(async () => {
    host = await dockerInWorld({ 'live-restore': true });
  });
  afterAll(() => host?.stop());

  test.concurrent.each([['none'], [at(11)], ['files.cdn.test']])(
    'adds to and removes from the list %s',
    async (first) => {
      const container = await host.container([first]);
      const added = [`${at(13)}:443`, 'registry.test:443', `https://${GOOD}`];
      const targets = [
        `${at(13)} 443`,
        'registry.test 443',
        `https://${GOOD}`,
        'registry.test 5432',
        `https://${EVIL}`,
      ];
      expect(await reaches(container, ...targets)).toEqual([false, false, false, false, false]);
      await allow(container, added[0]);
      expect(await reaches(container, ...targets)).toEqual([true, false, false, false, false]);
      expect(await allow(container, ...added)).toContain(`network.allow=https://${GOOD}`);
      expect(await reaches(container, ...targets)).toEqual([true, true, true, false, false]);
      expect(await allow(container)).toMatch(new RegExp(`refused lately:[^]*${EVIL}`));
      await allow(container, '--remove', ...added);
      expect(await reaches(container, ...targets, `${at(10)} 443`)).toEqual([false, false, false, false, false, false]);
      expect(await listOf(container)).toEqual(first === 'none' ? [] : [first]);
    },
  );

  test.concurrent.each([
    ['addresses', [at(10), at(11)], at(13)],
    ['names', ['registry.test', 'files.cdn.test'], `https://${GOOD}`],
  ])(
    'under a stream of connections to %s, disturbs none that stays, opens nothing else, and cuts what is removed',
    async (_, list, other) => {
      const container = await host.container(list);
      const stream = container.exec('python3', '/world/stream.py', ...list, at(12));
      await until('the stream', async () => (await container.exec('cat', '/tmp/started')) === '');
      for (let round = 0; round < 4; round++) {
        await allow(container, other, ...(round % 2 ? ['--for', '1h'] : []));
        await allow(container, '--remove', other);
      }
      await allow(container, '--remove', list[1]);
      await container.exec('touch', '/tmp/stop');
      const [stays, removed, unlisted] = JSON.parse(await stream);
      expect([stays.failed, stays.lasted, removed.lasted, unlisted.worked]).toEqual([0, true, false, 0]);
      expect(Math.min(stays.worked, removed.worked, removed.failed, unlisted.failed)).toBeGreaterThan(0);
    },
  );

  test.concurrent('cuts idle connections, and of two sites at one address only the one that is removed', async () => {
    const container = await host.container([`https://${GOOD}`, `https://${EVIL}`, 'registry.test']);
    const ends = [
      await idleTo(container, GOOD, 443, true),
      await idleTo(container, EVIL, 443, true),
      await idleTo(container, 'registry.test', 5432),
    ];
    await allow(container, '--remove', `https://${EVIL}`, 'registry.test');
    await until('the cut', async () => (await ends[1]()) && ends[2]());
    expect([await ends[0](), ...(await reaches(container, `https://${GOOD}`, `https://${EVIL}`))]).toEqual([
      false,
      true,
      false,
    ]);
  });

  test.concurrent('holds a time limit with the sidecar and its shell killed', async () => {
    const container = await host.container(['none']);
    const { destinations } = JSON.parse(await allow(container, 'registry.test', at(11), '--for', '15s', '--json'));
    const targets = [`${at(10)} 443`, `${at(11)} 443`];
    expect(await reaches(container, 'registry.test 443')).toEqual([true]);
    const stream = container.exec('python3', '/world/stream.py', at(10));
    const sidecar = await sidecarOf(container);
    await host.must(['kill', '-KILL', (await host.must(['ps', '-o', 'ppid=', '-p', sidecar])).trim(), sidecar]);
    expect(await reaches(container, ...targets)).toEqual([true, true]);
    await sleep(Date.parse(destinations[0].until) - Date.now() + 1000);
    expect(await reaches(container, ...targets)).toEqual([false, false]);
    await container.exec('touch', '/tmp/stop');
    expect([JSON.parse(await stream)[0].lasted, await listOf(container)]).toEqual([false, []]);
  });

  test('outlives a restart of the sidecar, the container and the engine, and not the removal', async () => {
    const start = () => host.container(['registry.test'], '--name=lasting');
    const container = await start();
    await allow({ id: 'lasting' }, `https://${GOOD}`, '--remove', 'registry.test');
    const isChanged = async (one) =>
      String(await reaches(one, `https://${GOOD}`, 'registry.test 443')) === 'true,false';
    await host.must(['kill', '-KILL', await sidecarOf(container)]);
    await until('the sidecar', () => isChanged(container));
    await host.must(['docker', 'restart', '-t0', container.id]);
    expect(await isChanged(container)).toBe(true);
    await host.restartDocker();
    expect(await isChanged(container)).toBe(true);
    await host.must(['docker', 'rm', '-f', container.id]);
    const next = await start();
    expect(await reaches(next, `https://${GOOD}`, 'registry.test 443')).toEqual([false, true]);
    await allow(next, at(11));
    expect(await host.must(['ls', '/var/lib/entitled-runc/destinations'])).not.toContain(container.id);
  });

  test('refuses, with the remedy, and changes nothing', async () => {
    const [open, held] = [await host.container([]), await host.container([at(10)])];
    const refusal = async (...words) => {
      const { exitCode, all } = await entitle('allow', ...words);
      return exitCode && all;
    };
    expect(await refusal(open.id, at(11))).toMatch(/did not start with network.allow.*Create it anew/);
    expect(await refusal('nobody', at(11))).toMatch(/no running container is called "nobody"/);
    expect(await refusal(held.id, at(11), '--remove', at(12))).toMatch(/is not on the list, so nothing was changed/);
    expect(await refusal(held.id, at(11), 'a"; flush ruleset')).toMatch(/flush ruleset/);
    expect(await refusal(held.id, '--for', '5m')).toMatch(/--for needs a destination/);
    const asUser = await host.run(['setpriv', '--reuid=1500', ENTITLE, 'allow', held.id, at(11)]);
    expect(asUser.stderr).toMatch(/only root can/);
    expect([await listOf(held), await reaches(held, `${at(11)} 443`)]).toEqual([[at(10)], [false]]);
  });

  test('goes no further than the list that the policy requires', async () => {
    const policy = host.read(POLICY);
    onTestFinished(() => host.write(POLICY, policy));
    host.write(POLICY, `${policy}\nrequire = ["network.allow=*.cdn.test:443"]`);
    const container = await host.container(['none']);
    for (const wider of ['files.cdn.test', at(11), 'registry.test:443'])
      expect((await entitle('allow', container.id, wider)).all).toMatch(
        /beyond the network.allow that the policy requires/,
      );
    await allow(container, 'files.cdn.test:443');
    expect(await reaches(container, 'files.cdn.test 443', 'files.cdn.test 5432')).toEqual([true, false]);
  });

  test('is in the audit log and the events, and ps, explain, why and the watcher see the present list', async () => {
    const watcher = await startWatcher(host);
    onTestFinished(() => watcher.stop());
    const container = await host.container(['registry.test'], '--name=seen');
    const said = async (...words) => (await entitle(...words)).all;
    await allow(container, `https://${GOOD}`, '--remove', 'registry.test');
    expect(await reaches(container, `https://${GOOD}`, 'registry.test 443')).toEqual([true, false]);
    const change = `entitle allow opened https://${GOOD}, and closed registry.test`;
    expect(host.read('/var/log/entitled.jsonl')).toContain(change);
    await expect.poll(() => said('events', 'seen'), { timeout: 20_000 }).toMatch(/change .*entitle allow opened/);
    await expect.poll(() => said('events', 'seen'), { timeout: 20_000 }).toMatch(/denial .*registry.test/);
    expect(await said('events', 'seen')).not.toMatch(/could not [^:]*good/);
    const row = JSON.stringify(
      JSON.parse(await said('ps', '--json')).containers.find(({ id }) => id === container.id).entitlements,
    );
    for (const text of [row, await said('explain', '--container', 'seen')])
      expect(
        [text.includes(`network.allow=https://${GOOD}`), text.includes('network.allow=registry.test')],
        text,
      ).toEqual([true, false]);
    expect(await said('why', '--container', 'seen')).toMatch(
      /without a restart:\nsudo entitle allow seen \S*registry.test/,
    );
  });

  test('can be called from the library', async () => {
    const container = await host.container(['none']);
    const program = `import { changeDestinations, destinationsOf } from '${PROJECT}/dist/index.js';
      await changeDestinations('${container.id}', { add: ['https://${GOOD}'], seconds: 600 });
      console.log((await destinationsOf('${container.id}')).request.join());`;
    expect(await host.must(['node', '--input-type=module', '-e', program])).toBe(`network.allow=https://${GOOD}`);
    expect(await reaches(container, `https://${GOOD}`)).toEqual([true]);
  });

  test('says so of a container that an earlier release started, which keeps its list', async () => {
    const container = await host.container([at(10)]);
    // Such a release wrote the same note without this key.
    const edit = `const path = process.argv[1], { config, ...rest } = JSON.parse(fs.readFileSync(path)); fs.writeFileSync(path, JSON.stringify(rest))`;
    await host.must(['node', '-e', edit, await host.must(['grep', '-rl', container.id, '/run/entitled-runc/egress'])]);
    expect((await entitle('allow', container.id, at(11))).all).toMatch(
      /an earlier release started .* Restart the container once/,
    );
    expect(await reaches(container, `${at(10)} 443`, `${at(11)} 443`)).toEqual([true, false]);
  });

  test('does what the guide to untrusted jobs shows', async () => {
    // The test image with Debian's curl stands for the reader's, and the world's certificate is its own.
    host.write('/srv/curl/.curlrc', 'insecure\n');
    const image = [...WITH_DEBIAN, '-v /srv/curl:/curl:ro -e CURL_HOME=/curl', IMAGE].join(' ');
    const steps = stepsIn(readFileSync(`${PROJECT}/docs/guides/untrusted-jobs.md`, 'utf8'));
    expect(steps.length).toBeGreaterThan(5);
    for (const { command, shown } of steps) {
      const typed = command.replace('my-agent', image).replace('sudo entitle', ENTITLE);
      const { all } = await host.run(['sh', '-c', typed], { all: true });
      expect(`${all}\n`, command).toMatch(patternOf(shown));
    }
  });
});
