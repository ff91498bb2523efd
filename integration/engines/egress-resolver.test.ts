// For a listed name, a client gets what it would have got without us. The sidecar that sees to that outlives a kill.
import { afterAll, beforeAll, expect, test } from 'vitest';
import { needing } from '../harness/needs.mjs';
import { BIN, ENTITLE, PROJECT, until } from '../harness/programs.mjs';
import { DOCKER_IN_WORLD, dockerInWorld } from '../world/docker.mjs';
import { asListed, at } from '../world/world.mjs';

const LIST = ['registry.test:443', 'slow.test', 'cut.test', 'six.test', '*.many.test:443'];

let host;
const servers = (...all) => all.map((one) => `--dns=${typeof one === 'number' ? at(one) : one}`);
const ask = async (container, name) => container.exec('python3', '/world/ask.py', name);
const finds = async (container, name) => /^Name:/m.test(await container.exec('nslookup', '-type=a', `${name}.`));
const pidOf = ({ id }) => host.must(['docker', 'inspect', '-f', '{{.State.Pid}}', id]);
const inItsNetwork = async (container, pattern) =>
  (await host.run(['pgrep', '--ns', await pidOf(container), '--nslist', 'net', '--full', pattern])).stdout.split('\n');

needing(DOCKER_IN_WORLD)('the resolver of network.allow', () => {
  beforeAll(async () => {
    host = await dockerInWorld();
  });
  afterAll(() => host?.stop());

  test.concurrent.each([
    ['a slow answer', servers(53), `[["${at(10)}"], true]`],
    ['a reply cut within a record', servers(53), at(159)],
    ['a failing server', servers(53, 54), `${at(54)} 00018182`],
    ['a silent server', servers(53, 55), '[]'],
    ['a host without a server, and then the next', servers(57, 53), `[["${at(10)}"], true]`],
    ['a busy server', servers(53, 56), `${at(56)} 0257`],
    ['two servers from one port', servers(53, 54), `${at(54)} 00028182`],
    ['flags, case and EDNS', servers(53), Buffer.from('12345678').toString('hex')],
    ['IPv6', ['--network=own'], '20010db8'],
    ['a fast query behind a slow one', servers(53), '["0002'],
    ['a service record', servers(53), at(13)],
    ['its own server', servers(53), Buffer.from('mine').toString('hex')],
    ['its own server', ['--network=own'], Buffer.from('mine').toString('hex')],
  ])('changes nothing of %s, with %j', async (name, flags, part) => {
    const [free, held] = await Promise.all(
      [[], LIST].map(async (list) => ask(await host.container(list, ...flags), name)),
    );
    expect(free).toContain(part);
    // Docker's resolver words its replies in its own way.
    expect(held).toEqual(
      name === 'IPv6' ? expect.stringMatching(/^\["2001:db8:1::53 0001.*20010db8\w+", "0001/) : free,
    );
  });

  test('an unlisted name gets NXDOMAIN with EDNS, and no option but a cookie leaves', async () => {
    const [free, held] = [await host.container([], ...servers(53)), await host.container(LIST, ...servers(53))];
    expect(await ask(held, 'an unlisted name')).toMatch(/ 000181830001000000000001\w+00002904d0000080000000"/);
    await ask(held, 'data in an option');
    expect(host.log()).not.toContain('option-65001');
    await ask(free, 'data in an option');
    expect(host.log()).toContain('option-65001');
  });

  test("a container's own server opens no address, also where Docker's resolver asks it", async () => {
    const serve = `import socket
own = socket.socket(socket.AF_INET, socket.SOCK_DGRAM); own.bind(('127.0.0.1', 53))
while True:
  asked, client = own.recvfrom(512)
  own.sendto(asked[:2] + bytes.fromhex('81800001000100000000') + asked[12:31] + bytes.fromhex('c00c00010001000000010004c633640c'), client)`;
    const reaches = async (list, network) => {
      const container = await host.container(list, `--network=${network}`, '--dns=127.0.0.1', '--dns-opt=timeout:1');
      await host.must(['docker', 'exec', '-d', container.id, 'python3', '-c', serve]);
      await until('its server', async () => (await container.exec('cat', '/proc/net/udp')).includes('0100007F:0035'));
      return container.exec('python3', '/world/speak.py', 'registry.test.', '443', 'x');
    };
    for (const network of ['bridge', 'own']) {
      expect(await Promise.all([reaches([], network), reaches(LIST, network)])).toEqual([
        at(12),
        expect.stringContaining('gaierror'),
      ]);
    }
  });

  test('a query with a forged source does not leave for that address', async () => {
    const held = await host.container(LIST, '--network=own');
    const counting =
      'table inet count { chain arriving { type filter hook prerouting priority 0; ip6 daddr 2001:db8:1::11 counter; }; }';
    await host.must(['nft', counting]);
    const send = `import socket
own = socket.socket(socket.AF_INET6, socket.SOCK_DGRAM); own.setsockopt(socket.SOL_IP, 15, 1); own.bind(('2001:db8:1::11', 0))
own.sendto(b'secret', ('2001:db8:1::53', 53))`;
    expect(await held.exec('python3', '-c', send)).toContain('Operation not permitted');
    expect(await host.must(['nft', 'list table inet count'])).toContain('packets 0 ');
  });

  test('the open addresses are bounded, and the least recently looked up goes first', async () => {
    const ports = [443, 1, 2, 3, 4, 5, 6, 7, 8];
    const held = await host.container([
      'registry.test:9',
      'alias.test:9',
      ...ports.map((port) => `*.many.test:${port}`),
    ]);
    const lookups = `import socket
for name in ['alias', *(f'n{n}.many' if n % 100 else 'registry' for n in range(1000))]: socket.gethostbyname(name + '.test.')`;
    expect(await held.exec('python3', '-c', lookups)).toBe('');
    const rules = await host.must(['nsenter', '-t', await pidOf(held), '-n', 'nft', 'list ruleset']);
    const open = rules.match(/set open4[^}]*/g).flatMap((set) => set.match(/0x\w+/g));
    expect([open.length, open.includes(asListed(10)), open.includes(asListed(13))]).toEqual([8192, true, false]);
  });

  test('a peer is found as soon as a network is connected', async () => {
    await host.container([], '--network=own', '--name=peer');
    const held = await host.container(['peer:80']);
    expect(await finds(held, 'peer')).toBe(false);
    await host.must(['docker', 'network', 'connect', 'own', held.id]);
    expect(await finds(held, 'peer')).toBe(true);
  });

  test('a killed sidecar comes back, nothing is open meanwhile, and ps, why and doctor tell', async () => {
    const held = await host.container(['registry.test', 'alias.test', 'https://good.shared.test']);
    const reach = (last) => held.exec('python3', '/world/speak.py', at(last), '443', 'x');
    const said = async () => {
      const commands = [['ps'], ['why', '--container', held.id, '--timeout=1'], ['doctor']];
      return Promise.all(
        commands.map(async (words) => (await host.run([ENTITLE, ...words])).stdout.replace(/\s+/g, ' ')),
      );
    };
    expect([await finds(held, 'registry.test'), await finds(held, 'good.shared.test')]).toEqual([true, true]);
    const [shell] = await inItsNetwork(held, 'ORDERS');

    await host.must(['kill', '-STOP', shell]);
    await host.must(['kill', '-KILL', ...(await inItsNetwork(held, 'sidecar'))]);
    const before = host.log();
    expect([await finds(held, 'alias.test'), await reach(13), await reach(20), await reach(10)]).toEqual([
      false,
      ...Array(2).fill(expect.stringContaining('ConnectionRefusedError')),
      at(10),
    ]);
    expect(host.log()).toBe(before);
    expect(await said()).toEqual(Array(3).fill(expect.stringContaining('sidecar is not running')));

    await host.must(['kill', '-CONT', shell]);
    await until('the sidecar', () => finds(held, 'alias.test'));
    expect([await reach(13), await reach(10)]).toEqual([at(13), at(10)]);
    const remembered = ['--resolve', `good.shared.test:443:${at(20)}`, 'https://good.shared.test'];
    expect(await held.curl(...remembered)).toBe('good.shared.test 0');
    await host.must(['kill', ...(await inItsNetwork(held, 'sidecar'))]);
    await until('the sidecar', async () => (await said()).every((text) => text.includes('was started again 2 times')));

    await host.must(['docker', 'rm', '-f', held.id]);
    await until('the shell to end', async () => (await host.run(['test', '-e', `/proc/${shell}`])).failed, 10);
  });

  test.each([[[]], [['--sh']]])('no table is left after the package has moved, with %j', async (flags) => {
    const copy =
      'mkdir "$2"; cd "$0"; cp -a bin "$2"; for name in dist libexec package.json; do [ ! -e $name ] || cp -a $name "$2"; done; ln -s "$1/node_modules" "$2"';
    await host.must(['sh', '-ec', copy, `${BIN}/..`, PROJECT, '/var/tmp/moved']);
    await host.must(['/var/tmp/moved/bin/entitle', 'install', 'docker', ...flags]);
    const owner = await host.container([]);
    const [early, late] = await Promise.all(
      [1, 2].map(() => host.container([at(10)], `--network=container:${owner.id}`)),
    );
    const tables = async () =>
      (await host.must(['nsenter', '-t', await pidOf(owner), '-n', 'nft', 'list tables'])).match(/entitled/g) ?? [];
    expect(await tables()).toHaveLength(2);
    await host.must(['rm', '-r', '/var/tmp/moved']);
    await host.must(['docker', 'rm', '-f', early.id]);
    await host.must([ENTITLE, 'install', 'docker', ...flags]);
    expect(await tables()).toHaveLength(1);
    await host.must(['docker', 'rm', '-f', late.id]);
    expect(await tables()).toHaveLength(0);
  });
});
