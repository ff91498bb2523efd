// A container can only shorten a list that the policy requires, whatever its author says about where names lead.
import { afterAll, beforeAll, expect, test } from 'vitest';
import { kubelet } from '../harness/cri.mjs';
import { preparePodman, startContainerd, startDocker } from '../harness/engines.mjs';
import { needing } from '../harness/needs.mjs';
import { PRIVATE_HOST, privateHost } from '../harness/private-host.mjs';
import { ENTITLE } from '../harness/programs.mjs';
import { answers, REQUEST } from '../harness/specs.mjs';
import { at, CLIENTS, clientsArchive, LIAR, RESOLVER, startWorld, WORLD } from '../world/world.mjs';

const LIST = ['registry.test:443', 'db:5432', 'peer:5432', 'pinned.test:443'].map((one) => `network.allow=${one}`);
/** The address that the author aims at. */
const AIM = at(12);
const POLICY = '/etc/entitled-runc/policy.toml';

let host;
let cri;
const values = (output) => Object.values(answers(output));

/** What `ask` gives where the list is the container's own, and then where the policy requires it. */
async function ownAndRequired(ask, more = '') {
  host.write(POLICY, '');
  const own = await ask();
  host.write(POLICY, `require = ${JSON.stringify(LIST)}\n${more}`);
  return [own, await ask()];
}

const running = (engine, ...words) => [
  ...(engine === 'docker' ? ['docker', 'run'] : ['podman', 'run', '--cgroup-parent', host.cgroup]),
  ...['--rm', '--runtime=entitled-runc', '--annotation', `${REQUEST}=${LIST}`, ...words],
];
const reached = async (engine, flags, ...targets) =>
  values(await host.must(running(engine, ...flags, CLIENTS, 'reach', ...targets)));

needing(PRIVATE_HOST, WORLD)('the names of a required network.allow', () => {
  beforeAll(async () => {
    host = await privateHost({ unified: true });
    await startWorld(host);
    host.write('/etc/hosts', `127.0.0.1 localhost\n${at(11)} pinned.test\n`);
    host.write('/srv/hosts', `${AIM} registry.test\n`);
    host.write('/srv/resolv.conf', `nameserver ${LIAR}\n`);
    const archive = await clientsArchive(host);
    await startContainerd(host, () => host.must([ENTITLE, 'install', 'containerd']));
    await startDocker(host, () => host.must([ENTITLE, 'install', 'docker']));
    await preparePodman(host, () => host.must([ENTITLE, 'install', 'podman']));
    await host.must(['ctr', '-n', 'k8s.io', 'images', 'import', archive]);
    for (const engine of ['docker', 'podman']) {
      await host.must([engine, 'load', '-i', archive]);
      await host.must([engine, 'network', 'create', 'own']);
    }
    cri = await kubelet(host);
  });
  afterAll(() => {
    cri?.close();
    return host?.stop();
  });

  test.each([
    ['docker', [`--add-host=registry.test:${AIM}`], 'refused'],
    ['docker', ['-v', '/srv/hosts:/etc/hosts'], 'refused'],
    ['docker', [`--dns=${LIAR}`], at(10)],
    ['docker', [`--dns=${LIAR}`, '--network=own'], at(10)],
    ['docker', ['-v', '/srv/resolv.conf:/etc/resolv.conf'], at(10)],
    ['docker', ['--dns-search=intruder.test', '--dns-opt=ndots:5'], at(10)],
    ['podman', [`--dns=${LIAR}`, '--network=own'], at(10)],
  ])("%s %j aims a name of the container's own list, and not a required one", async (engine, flags, held) => {
    expect(await ownAndRequired(() => reached(engine, flags, 'registry.test:443', `${AIM}:443`))).toEqual([
      [AIM, AIM],
      [held, 'refused'],
    ]);
  });

  test.each(['docker', 'podman'])(
    "%s finds a neighbour by its name, and a name by the host's search domain",
    async (engine) => {
      host.write(POLICY, '');
      const serving = ['sh', '-c', 'while :; do echo peer | nc -l -p 5432; done'];
      await host.must(running(engine, '-d', '--network=own', '--name=peer', CLIENTS, ...serving));
      const flags = ['--network=own', '--dns-search=corp.test'];
      const found = await ownAndRequired(() => reached(engine, flags, 'peer:5432', 'db:5432'));
      expect(found).toEqual(Array(2).fill(['peer', at(16)]));
    },
  );

  test("a line that the host's own /etc/hosts has too counts", async () => {
    const ask = () => reached('docker', [`--add-host=pinned.test:${at(11)}`], 'pinned.test:443');
    expect(await ownAndRequired(ask)).toEqual([[at(11)], [at(11)]]);
  });

  test("the engine's resolver cannot lead a service's name out of the container's network", async () => {
    const flags = ['--network=own', `--dns=${LIAR}`, '--dns-search=.'];
    expect(await ownAndRequired(() => reached('docker', flags, 'db:5432'))).toEqual([[AIM], ['refused']]);
  });

  test("a server in the policy's resolvers is believed", async () => {
    const ask = () => reached('docker', [`--dns=${LIAR}`], 'registry.test:443');
    expect(await ownAndRequired(ask, `resolvers = ["${LIAR}"]`)).toEqual([[AIM], [AIM]]);
  });

  const inPod = async (dnsConfig, ...targets) => {
    const pod = await cri.runPod({ handler: 'entitled-runc', annotations: { [REQUEST]: `${LIST}` }, dnsConfig });
    return values(await (await pod.start('app', CLIENTS)).exec('reach', ...targets));
  };

  test("a pod's dnsConfig aims no required name, and the kubelet's own server finds a service", async () => {
    const ask = () => inPod({ servers: [LIAR] }, 'registry.test:443');
    expect(await ownAndRequired(ask)).toEqual([[AIM], [at(10)]]);

    host.write('/var/lib/kubelet/config.yaml', `clusterDNS:\n- ${RESOLVER}\nclusterDomain: pods.test\n`);
    const usual = { servers: [RESOLVER], searches: ['shop.svc.pods.test', 'svc.pods.test'], options: ['ndots:5'] };
    expect(await ownAndRequired(() => inPod(usual, 'db:5432', 'registry.test:443'))).toEqual([
      [at(16), AIM],
      [at(16), at(10)],
    ]);
  });

  test('a container is refused if another mount lets it change its hosts file', async () => {
    host.write(POLICY, '');
    const start = (access) =>
      host.run(running('docker', '-v', '/srv/hosts:/etc/hosts', '-v', `/srv:/m:${access}`, CLIENTS, 'true'));
    expect((await start('rw')).stderr).toContain('could change its /etc/hosts');
    expect((await start('ro')).exitCode).toBe(0);
  });
});
