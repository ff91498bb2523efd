// A listed site behaves as it does without the relay, and the relay stays within its bounds.
import { readFileSync } from 'node:fs';
import dns from 'dns-packet';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { needing } from '../harness/needs.mjs';
import { ENTITLE, PROJECT, until } from '../harness/programs.mjs';
import { rootPath } from '../harness/roots.mjs';
import { DOCKER_IN_WORLD, dockerInWorld } from '../world/docker.mjs';
import { at, RESOLVER } from '../world/world.mjs';

const SEEDS = Number(process.env.TEST_SEEDS ?? 60);
const [GOOD, FAR, DARK, HIDDEN] = ['good', 'far', 'dark', 'hidden'].map((name) => `${name}.shared.test`);

let host;
const pidOf = ({ id }) => host.must(['docker', 'inspect', '-f', '{{.State.Pid}}', id]);
const sidecarOf = async (container) =>
  /pid=(\d+)/.exec(await host.must(['nsenter', '-n', '-t', await pidOf(container), 'ss', '-Hulpn']))[1];
const python = (container, lines) => container.exec('python3', '-c', `import resource, socket, ssl, time\n${lines}`);

needing(DOCKER_IN_WORLD)('the relay', () => {
  beforeAll(async () => {
    host = await dockerInWorld();
  });
  afterAll(() => host?.stop());

  test(`shows both ends what they see without it, in ${SEEDS} generated scripts`, async () => {
    const list = ['play.test:9000', 'https://play.test:9001', 'http://play.test:9002'];
    const container = await host.container(list, `--add-host=play.test:${at(19)}`);
    const script = `echo $$ >$(findmnt -nt cgroup2 -o target)$(sed -n 's/^0:://p' /proc/$0/cgroup)/cgroup.procs
      exec nsenter -n -t $0 chroot "$1" python3 - ${at(19)} 9000 9001 9002 ${SEEDS} 3</run/netns/world 4</proc/$0/ns/net`;
    const input = readFileSync(`${PROJECT}/integration/world/play.py`);
    const played = JSON.parse(
      await host.must(['sh', '-ec', script, await pidOf(container), rootPath('services')], { input }),
    );
    expect(
      played.filter(({ direct, relayed }) => String(direct) !== String(relayed)).map((one) => JSON.stringify(one)),
    ).toEqual([]);
    expect(new Set(played.flatMap(({ steps }) => steps)).size).toBe(14);
    const sidecar = await sidecarOf(container);
    const sockets = async () =>
      (await host.must(['nsenter', '-n', '-t', sidecar, 'ss', '-Htp'])).includes(`pid=${sidecar},`);
    await until('the sidecar to let go', async () => !(await sockets()), 30);
  });

  test('passes over addresses that do not answer, as the client would', async () => {
    await host.must([
      'nft',
      'table inet dark { chain c { type filter hook prerouting priority 0; ip6 daddr 2001:db8:9::/64 drop; }; }',
    ]);
    const container = await host.container([`https://${DARK}`], '--network=own');
    const [body, seconds] = (await container.curl('-w', '%{time_total}', `https://${DARK}`)).split('\n');
    expect([body, Number(seconds) < 3], seconds).toEqual([`${DARK} 0`, true]);
  });

  test('keeps its memory under unfinished hellos, tells of that, and goes on serving', async () => {
    const container = await host.container([`https://${GOOD}`], '--ulimit=nofile=4096');
    const sidecar = await sidecarOf(container);
    const peak = async () =>
      Number(/VmHWM:\s*(\d+)/.exec(await host.must(['cat', `/proc/${sidecar}/status`]))[1]) / 1024;
    const before = await peak();
    const said = await python(
      container,
      `record = lambda part: bytes([22, 3, 1]) + len(part).to_bytes(2, "big") + part
held, address = [], socket.gethostbyname("${GOOD}")
for _ in range(2000):
    held.append(socket.create_connection((address, 443)))
    try: held[-1].sendall(record(bytes([1, 0, 254, 252]) + bytes(14996)) + record(bytes(15000)) * 3)
    except OSError: pass
    time.sleep(0.002)
print(ssl._create_unverified_context().wrap_socket(socket.create_connection((address, 443)), server_hostname="${GOOD}").version())`,
    );
    expect([said, (await peak()) - before < 64]).toEqual(['TLSv1.3', true]);
    expect(container.refusals().join()).toMatch(/reached its bound of 4 MiB/);
    expect((await host.run([ENTITLE, 'ps'])).stdout).toMatch(/reached its bound/);
  });

  test('lets no site whose client has stopped reading close another', async () => {
    const container = await host.container([`http://${GOOD}`, `http://${FAR}`], '--ulimit=nofile=4096');
    const said = await python(
      container,
      `def ask(name, path, own=None):
    own = own or socket.create_connection((name, 80))
    own.sendall(f"GET {path} HTTP/1.1\\r\\nHost: {name}\\r\\n\\r\\n".encode())
    return own
other = ask("${FAR}", "/")
other.recv(999)
stuck = [ask("${GOOD}", "/large") for _ in range(20)]
time.sleep(1)
print(ask("${FAR}", "/", other).recv(12).decode())`,
    );
    expect(said).toBe('HTTP/1.1 200');
  });

  test('keeps an ECH key from the client, and the rest of the record', async () => {
    const query = dns
      .encode({ type: 'query', id: 1, questions: [{ type: 'UNKNOWN_65', name: HIDDEN }] })
      .toString('hex');
    const recordUnder = async (list) => {
      const lines = `own = socket.socket(type=socket.SOCK_DGRAM)\nown.sendto(bytes.fromhex("${query}"), ("${RESOLVER}", 53))\nprint(own.recv(999).hex())`;
      return dns
        .decode(Buffer.from(await python(await host.container(list), lines), 'hex'))
        .answers[0].data.toString('hex');
    };
    const withoutKey = '00010000010003026832';
    expect([await recordUnder([]), await recordUnder([`https://${HIDDEN}`])]).toEqual([
      `${withoutKey}000500024b45`,
      withoutKey,
    ]);
  });

  test('holds in a cgroup whose name has an escape of systemd', async () => {
    const container = await host.container([`https://${GOOD}`], `--cgroup-parent=${host.cgroup}/my\\x2dapp.slice`);
    expect([await container.curl(`https://${GOOD}`), await container.curl(`https://${at(21)}`)]).toEqual([
      `${GOOD} 0`,
      expect.stringMatching(/connect/),
    ]);
  });

  test('opens a name at once that the engine writes into /etc/hosts after the start', async () => {
    const container = await host.container(['late']);
    const path = await host.must(['docker', 'inspect', '-f', '{{.HostsPath}}', container.id]);
    await host.must(['sh', '-c', `echo ${at(10)} late >>"$0"`, path]);
    expect(await container.exec('sh', '-c', 'echo | nc -w1 late 443')).toBe(at(10));
  });
});
