import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { refusalsIn } from '../../src/runtime/sidecar/egress/nft.js';
import { startDocker } from '../harness/engines.mjs';
import { needing } from '../harness/needs.mjs';
import { PRIVATE_HOST, privateHost } from '../harness/private-host.mjs';
import { ENTITLE, until } from '../harness/programs.mjs';
import { answers, REQUEST } from '../harness/specs.mjs';
import { asListed, at, CLIENTS, clientsArchive, RESOLVER, startWorld, WORLD } from '../world/world.mjs';

const AUDIT = '/var/log/entitled.jsonl';
const BUILDER = '/usr/local/libexec/entitled-runc/docker-builds/entitled-runc';
let host;
let queries;

const allowing = (...list) => list.map((one) => `network.allow=${one}`).join(',');
const docker = (...args) => host.must(['docker', ...args]);
const flagsFor = (request) => ['--runtime=entitled-runc', '--annotation', `${REQUEST}=${request}`];
const once = (request, ...rest) => host.run(['docker', 'run', '--rm', ...flagsFor(request), ...rest]);
const detached = (request, ...flags) => docker('run', '-d', '--init', ...flagsFor(request), ...flags, CLIENTS);
const reach = async (id, ...targets) => Object.values(answers(await docker('exec', id, 'reach', ...targets)));
const pidOf = (id) => docker('inspect', '-f', '{{.State.Pid}}', id);
const rulesOf = async (id) => host.must(['nsenter', '-t', await pidOf(id), '-n', 'nft', 'list', 'ruleset']);
const refusalsOf = (id) =>
  host
    .read(AUDIT)
    .split('\n')
    .filter((line) => line.includes(id) && line.includes('"command":"network"'))
    .map((line) => JSON.parse(line).reason);

/** The pids of the sidecars in a container's network namespace. */
async function sidecarsOf(id) {
  const found = await host.run(['pgrep', '--ns', await pidOf(id), '--nslist', 'net', '--full', 'sidecar']);
  return found.stdout.split('\n').filter(Boolean);
}

const LIST = ['registry.test:443', '*.cdn.test:443', 'alias.test', 'db:5432', 'stray.test', `${at(18)}/31:8000-8010`];
const EXPECTED = {
  'registry.test:443': at(10),
  'REGISTRY.test.:443/udp': at(10),
  'registry.test:5432': 'refused',
  'files.cdn.test:443': at(11),
  'cdn.test:443': 'unknown',
  'alias.test:8001': at(13),
  'db:5432': at(16),
  'stray.test:443': at(19),
  'other.test:443': 'unknown',
  [`${at(12)}:443`]: 'refused',
  [`${at(12)}:443/udp`]: 'refused',
  [`${at(18)}:8001`]: at(18),
  [`${at(18)}:443`]: 'refused',
};

needing(PRIVATE_HOST, WORLD)('network.allow under Docker', () => {
  beforeAll(async () => {
    host = await privateHost({ unified: true });
    queries = await startWorld(host);
    host.write('/etc/entitled-runc/policy.toml', `audit-log = "${AUDIT}"`);
    host.write('/etc/entitled-runc/builds.toml', 'require = ["network.allow=registry.test:443"]');
    await host.run([ENTITLE, 'install', 'docker', '--builds', '--policy', '/etc/entitled-runc/builds.toml']);
    const [archive] = await Promise.all([
      clientsArchive(host),
      startDocker(host, () => host.must([ENTITLE, 'install', 'docker']), {}, [
        `DOCKER_BUILDKIT_RUNC_COMMAND=${BUILDER}`,
      ]),
    ]);
    await docker('load', '-i', archive);
    await docker('network', 'create', '--ipv6', '--subnet', '2001:db8:2::/64', 'own');
  });
  afterAll(() => host?.stop());

  describe.each(['bridge', 'own'])('on the network %s', (network) => {
    test('without it, everything is reached', async () => {
      const { stdout } = await once('', '--network', network, CLIENTS, 'reach', ...Object.keys(EXPECTED));
      expect(Object.values(answers(stdout))).toEqual(
        Object.keys(EXPECTED).map(() => expect.stringMatching(/^198\.51/)),
      );
    });

    test.each(['glibc', 'musl', 'go'])('a %s client reaches the list, and no other name leaves', async (client) => {
      const before = queries().length;
      // Under Docker's own ndots:0, musl tries no search domain.
      const command = ['--network', network, '--dns-opt=ndots:1', CLIENTS, `reach-${client}`, ...Object.keys(EXPECTED)];
      const { stdout, stderr, durationMs } = await once(allowing(...LIST), ...command);
      expect(answers(stdout), stderr).toEqual(EXPECTED);
      expect(queries().slice(before)).not.toMatch(/^(?:other|cdn)\.test/m);
      // A dropped packet would cost five seconds for each of the five that are refused.
      expect(durationMs).toBeLessThan(15_000);
    });

    test('each of 2,000 lookups is answered the first time', async () => {
      // The port is not on the list, so nothing is sent to the answers.
      const targets = Array.from({ length: 2000 }, (_, n) => `n${n % 5}.many.test.:1`);
      const flags = ['--network', network, '--dns-opt=attempts:1'];
      const { stdout } = await once(allowing('*.many.test:443'), ...flags, CLIENTS, 'reach', ...targets);
      expect(stdout.split('\n').filter((line) => !line.endsWith('=refused'))).toEqual([]);
    });

    test('names follow changing answers, and answers too large for UDP', async () => {
      const id = await detached(allowing('moving.test:443', 'large.test:443'), '--network', network);
      expect(await reach(id, `${at(14)}:443`, `${at(15)}:443`, `${at(17)}:443`)).toEqual([
        'refused',
        'refused',
        'refused',
      ]);
      expect([...(await reach(id, 'moving.test:443')), ...(await reach(id, 'moving.test:443'))].sort()).toEqual([
        at(14),
        at(15),
      ]);
      await docker('exec', id, 'sh', '-c', 'timeout 4 reach large.test:1; :');
      expect([queries().includes('large.test tcp'), await reach(id, `${at(17)}:443`, `${at(14)}:443`)]).toEqual([
        true,
        [at(17), at(14)],
      ]);
    });
  });

  test('IPv6 names, addresses and resolvers are held alike', async () => {
    const targets = ['six.test:443', '2001:db8:1::11:443', '2001:db8:1::11:5432', '2001:db8:1::10:5432'];
    const ask = async (request) =>
      Object.values(answers((await once(request, '--network=own', CLIENTS, 'reach', ...targets)).stdout));
    expect(await ask('')).toEqual(['10', '11', '11', '10'].map((last) => `2001:db8:1::${last}`));
    expect(await ask(allowing('six.test:443', '[2001:db8:1::11]:443'))).toEqual([
      '2001:db8:1::10',
      '2001:db8:1::11',
      'refused',
      'refused',
    ]);
    const lookup = (name) => once(allowing('six.test'), '--network=own', CLIENTS, 'nslookup', name, '2001:db8:1::53');
    expect([(await lookup('six.test')).stdout, (await lookup('other.test')).stdout]).toEqual([
      expect.stringContaining('2001:db8:1::10'),
      expect.stringContaining('NXDOMAIN'),
    ]);
  });

  test("a peer's name works, and network.allow=none still answers its clients and itself", async () => {
    const serving = ['sh', '-c', 'while :; do echo peer | nc -l -p 5432; done'];
    const peer = await docker(
      'run',
      '-d',
      '--init',
      '--network=own',
      '--name=peer',
      ...flagsFor(allowing('none')),
      CLIENTS,
      ...serving,
    );
    const client = await detached(
      allowing('peer:5432', 'legacy:443'),
      '--network=own',
      '--add-host',
      `legacy:${at(11)}`,
    );
    expect(await reach(client, 'peer:5432', 'legacy:443')).toEqual(['peer', at(11)]);
    expect(await reach(peer, '127.0.0.1:5432', `${at(10)}:443`, `${RESOLVER}:53/udp`)).toEqual([
      'peer',
      'refused',
      'refused',
    ]);
    expect(await sidecarsOf(peer)).toEqual([]);
  });

  test("no other resolver answers: not one that is named, and not Docker's on its own port", async () => {
    const id = await detached(allowing('registry.test', '198.51.100.0/24'), '--network=own');
    const port = Number.parseInt(/0B00007F:(\w+)/.exec(await docker('exec', id, 'cat', '/proc/net/udp'))[1], 16);
    expect((await host.run(['docker', 'exec', id, 'nslookup', 'other.test', RESOLVER])).stdout).toContain('NXDOMAIN');
    expect(await reach(id, `127.0.0.11:${port}/udp`)).toEqual(['refused']);
    expect(
      await docker(
        'exec',
        '--privileged',
        id,
        'probe',
        'write:/etc/resolv.conf',
        'write:/etc/hosts',
        'raw',
        'net-admin',
        'userns',
        'clone3',
      ),
    ).toMatch(/^\S+=EROFS\n\S+=EROFS\nraw=EPERM\nnet-admin=EPERM\nuserns=EPERM\nclone3=ENOSYS$/);
  });

  test('a name opens no loopback or link-local address in the rules', async () => {
    const id = await detached(allowing('rebind.test'));
    expect(await docker('exec', id, 'nslookup', 'rebind.test')).toContain('169.254.169.254');
    expect((await rulesOf(id)).match(/(?<=set open\w+ \{[^}]*)elements = .*/g)).toEqual([
      `elements = { ${asListed(18)} }`,
    ]);
  });

  test("it binds one container of a shared namespace, leaves no rule, and never touches the host's", async () => {
    const ofHost = await host.must(['nft', '--stateless', 'list', 'ruleset']);
    const owner = await detached('');
    const shared = ['--network', `container:${owner}`];
    const [a, b] = [
      await detached(allowing('registry.test'), ...shared),
      await detached(allowing('other.test'), ...shared),
    ];
    const targets = ['registry.test:443', 'other.test:443'];
    expect([
      await reach(owner, ...targets),
      await reach(a, ...targets),
      await reach(b, ...targets, `${at(10)}:443`),
    ]).toEqual([
      [at(10), at(12)],
      [at(10), 'unknown'],
      ['unknown', at(12), 'refused'],
    ]);
    await docker('restart', a);
    expect(await reach(a, ...targets)).toEqual([at(10), 'unknown']);
    await docker('rm', '-f', a, b);
    expect([await rulesOf(owner), await host.must(['nft', '--stateless', 'list', 'ruleset'])]).toEqual(['', ofHost]);
    await until('the sidecars to end', async () => !(await sidecarsOf(owner)).length, 10);
  });

  test('a redirect to a proxy on localhost, as a mesh makes, opens nothing', async () => {
    const owner = await docker(
      'run',
      '-d',
      '--init',
      CLIENTS,
      'sh',
      '-c',
      'while :; do echo proxy | nc -l -p 15001; done',
    );
    const mesh =
      'table ip mesh { chain out { type nat hook output priority -190; tcp dport 443 redirect to :15001; }; }';
    await host.must(['nsenter', '-t', await pidOf(owner), '-n', 'nft', mesh]);
    const held = await detached(allowing('registry.test:443'), '--network', `container:${owner}`);
    expect(await reach(held, `${at(12)}:443`, 'registry.test:443')).toEqual(['refused', 'proxy']);
  });

  test('replies over UDP reach a client that is not on the list', async () => {
    const server = await docker(
      'run',
      '-d',
      '--init',
      ...flagsFor(allowing('none')),
      CLIENTS,
      'probe',
      'answer-udp:7000',
    );
    const address = await docker('inspect', '-f', '{{.NetworkSettings.Networks.bridge.IPAddress}}', server);
    expect(await reach(await detached(''), `${address}:7000/udp`)).toEqual(['reply']);
  });

  test('one sidecar filters both names and the API', async () => {
    const count = async () => Number((await host.run(['pgrep', '--count', '--full', 'sidecar'])).stdout);
    const before = await count();
    const id = await detached(
      `${allowing('registry.test')},engine.api=info:read`,
      '-v',
      '/run/docker.sock:/run/docker.sock',
    );
    expect(await reach(id, 'registry.test:443', 'other.test:443')).toEqual([at(10), 'unknown']);
    expect(await docker('exec', id, 'probe', 'engine:/info', 'engine:/images/json')).toMatch(/=200\n.*=403$/);
    expect([(await sidecarsOf(id)).length, (await count()) <= before + 1]).toEqual([1, true]);
    await host.must(['kill', '-KILL', ...(await sidecarsOf(id))]);
    expect(await docker('exec', id, 'probe', 'engine:/info', 'engine:/images/json')).toMatch(/=200\n.*=403$/);
  });

  test('refused names and addresses go to the audit log, at a bounded rate', async () => {
    const named = await detached(allowing('registry.test'));
    await reach(named, 'other.test:443', `${at(12)}:5432`);
    await until('the log', () => refusalsOf(named).length === 2, 20);
    expect(refusalsOf(named).join()).toMatch(/the name "other.test" is not.*TCP to 198.51.100.12:5432 is not/);
    await reach(named, ...Array.from({ length: 200 }, (_, n) => `n${n}.test:1`));
    expect(refusalsOf(named)).toHaveLength(60);

    const plain = await detached(allowing(at(10)));
    await reach(plain, `${at(12)}:443/udp`);
    await docker('stop', plain);
    expect(refusalsOf(plain)).toEqual([expect.stringContaining('UDP to 198.51.100.12:443')]);
  });

  test('an address that is refused while the earlier ones are being logged waits for the next round', async () => {
    const id = await detached(allowing(at(10)));
    const [, table] = /table inet (\S+)/.exec(await rulesOf(id));
    const pid = await pidOf(id);
    const nft = (script) => host.must(['nsenter', '-t', pid, '-n', 'nft', '-n', script]);
    const take = async (meanwhile) => {
      const { refused, removal } = await refusalsIn(table, nft);
      await reach(id, meanwhile);
      await nft(removal);
      return refused.map(({ subject }) => subject).sort();
    };
    await reach(id, `${at(12)}:1`, `${at(12)}:2/udp`);
    expect([await take(`${at(12)}:3`), await take(`${at(12)}:4`)]).toEqual([
      [`${at(12)}:1`, `${at(12)}:2`],
      [`${at(12)}:3`],
    ]);
  });

  test("a build's step keeps to its policy's list", async () => {
    const input = `FROM ${CLIENTS}\nRUN reach registry.test:443 other.test:443 ${at(12)}:443 >/result`;
    await host.must(['docker', 'build', '-t', 'built', '-'], { input });
    expect(Object.values(answers(await docker('run', '--rm', 'built', 'cat', '/result')))).toEqual([
      at(10),
      'unknown',
      'refused',
    ]);
  });

  test.each([
    [['--network=host'], /network.allow=none: the container is on the host's network/],
    [['-v', '/sys/fs/cgroup:/host'], /"\/host" would let the container leave its cgroup/],
  ])('with %j nothing starts', async (flags, pattern) => {
    expect((await once(allowing('none'), ...flags, CLIENTS, 'true')).stderr).toMatch(pattern);
  });

  test('without nftables nothing starts, doctor says why, and network.none needs none', async () => {
    const finding = async () =>
      JSON.parse((await host.run([ENTITLE, 'doctor', '--json'])).stdout).findings.find(({ area }) => area === 'egress');
    expect(await finding()).toMatchObject({ status: 'ok' });
    await host.must(['mv', '/usr/sbin/nft', '/usr/sbin/nft.away']);
    expect((await once(allowing('none'), CLIENTS, 'true')).stderr).toMatch(/no nft. Install the nftables package/);
    expect(await finding()).toMatchObject({ status: 'warning', remedy: expect.stringContaining('nftables') });
    expect((await once(`network.none,${allowing('registry.test')}`, CLIENTS, 'probe', 'tcp')).stdout).toBe('tcp=EPERM');
    host.write('/usr/sbin/nft', '#!/bin/sh\necho "Error: no kernel support" >&2; exit 1\n', 0o755);
    for (const one of ['none', 'registry.test']) {
      expect(await once(allowing(one), CLIENTS, 'echo', 'ran')).toMatchObject({
        stdout: '',
        stderr: expect.stringContaining('no kernel support'),
      });
    }
    await host.must(['mv', '/usr/sbin/nft.away', '/usr/sbin/nft']);
  });
});
