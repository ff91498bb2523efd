import { afterAll, beforeAll, expect, test } from 'vitest';
import { ALLOW_ALL, expectRefusal, makeBundle } from '../harness/bundle.mjs';
import { kubelet } from '../harness/cri.mjs';
import { ordinaryUser, preparePodman, startContainerd } from '../harness/engines.mjs';
import { needing } from '../harness/needs.mjs';
import { PRIVATE_HOST, privateHost } from '../harness/private-host.mjs';
import { ENTITLE, WRAPPER } from '../harness/programs.mjs';
import { broken, promisesOn } from '../harness/promises.mjs';
import { answers, REQUEST } from '../harness/specs.mjs';
import { at, CLIENTS, clientsArchive, RESOLVER, startWorld, WORLD } from '../world/world.mjs';

const TARGETS = ['registry.test:443', 'db:5432', 'other.test:443', `${at(12)}:443`];
const [OPEN, HELD] = [
  [at(10), at(16), at(12), at(12)],
  [at(10), at(16), 'unknown', 'refused'],
];
const LIST = 'network.allow=registry.test:443,network.allow=db:5432';
const values = (output) => Object.values(answers(output));

let host;
let cri;
let archive;

needing(PRIVATE_HOST, WORLD)('network.allow', () => {
  beforeAll(async () => {
    host = await privateHost({ unified: true });
    await startWorld(host);
    host.write('/etc/entitled-runc/policy.toml', '[namespace.locked]\nrequire = ["network.allow=*.test:443"]');
    archive = await clientsArchive(host);
    await startContainerd(host, () => host.must([ENTITLE, 'install', 'containerd']));
    await preparePodman(host, () => host.must([ENTITLE, 'install', 'podman', '--default']));
    await host.must(['ctr', '-n', 'k8s.io', 'images', 'import', archive]);
    await host.must(['podman', 'load', '-i', archive]);
    await host.must(['podman', 'network', 'create', 'own']);
    cri = await kubelet(host);
  });
  afterAll(() => {
    cri?.close();
    return host?.stop();
  });

  test.each(['podman', 'own'])('holds under Podman, on the network %s', async (network) => {
    const flags = [
      '--rm',
      '--cgroup-parent',
      host.cgroup,
      '--network',
      network,
      '--dns-search=corp.test',
      '--annotation',
    ];
    const ask = (request) =>
      host.must(['podman', 'run', ...flags, `${REQUEST}=${request}`, CLIENTS, 'reach', ...TARGETS]);
    expect([values(await ask('')), values(await ask(`${LIST},network.user`))]).toEqual([OPEN, HELD]);
  });

  test("can be changed under Podman and for a pod's container, and the change outlives that one's restart", async () => {
    const request = { [REQUEST]: 'network.allow=none' };
    const pod = await cri.runPod({ handler: 'entitled-runc', annotations: request });
    const [app, neighbour] = [await pod.start('app', CLIENTS), await pod.start('neighbour', CLIENTS)];
    const flags = ['--name=job', '--cgroup-parent', host.cgroup, '--annotation', `${REQUEST}=${request[REQUEST]}`];
    await host.must(['podman', 'run', '-d', ...flags, CLIENTS]);
    const job = { exec: (...command) => host.must(['podman', 'exec', 'job', ...command]) };
    const reached = (...all) =>
      Promise.all(all.map(async (one) => values(await one.exec('reach', TARGETS[0]))[0] === at(10)));
    expect(await reached(job, app)).toEqual([false, false]);
    for (const name of ['job', `${pod.name}/app`]) await host.must([ENTITLE, 'allow', name, TARGETS[0]]);
    expect(await reached(job, app, neighbour)).toEqual([true, true, false]);
    await host.must(['podman', 'restart', '-t0', 'job']);
    await app.stop();
    const again = await pod.start('app', CLIENTS, 1);
    expect(await reached(job, again)).toEqual([true, true]);
    await Promise.all([again.stop(), neighbour.stop()]);
    await host.must(['podman', 'rm', '-f', '-t0', 'job']);
  });

  test('starts nothing under rootless Podman', async () => {
    const user = await ordinaryUser(host);
    const podman = [...user, 'podman', '--runtime=entitled-runc'];
    await host.must([...podman, 'load', '-i', archive]);
    const { stdout, stderr } = await host.run([
      ...podman,
      'run',
      '--network=none',
      '--annotation',
      `${REQUEST}=${LIST}`,
      CLIENTS,
      'echo',
      'ran',
    ]);
    expect([stdout, stderr]).toEqual(['', expect.stringContaining("a rootless runtime's packets cannot be filtered")]);
  });

  const podOf = (annotations, namespace) =>
    cri.runPod({
      handler: 'entitled-runc',
      namespace,
      annotations,
      dnsConfig: { servers: [RESOLVER], searches: ['shop.svc.test', 'corp.test'], options: ['ndots:5'] },
    });

  test("binds one container of a pod, with the cluster's search domains, and leaves no rule in the pod", async () => {
    const pod = await podOf({ [`${REQUEST}.app`]: LIST });
    const [app, other] = [await pod.start('app', CLIENTS), await pod.start('other', CLIENTS)];
    expect([values(await app.exec('reach', ...TARGETS)), values(await other.exec('reach', ...TARGETS))]).toEqual([
      HELD,
      OPEN,
    ]);
    const tables = () =>
      host.must(['sh', '-c', 'for one in /run/netns/cni-*; do nsenter --net=$one nft list tables; done']);
    expect(await tables()).toMatch(/^table inet entitled_runc_\w+$/);
    await app.stop();
    expect(await tables()).toBe('');
  });

  test('a required list holds a pod that asks for nothing, and can only be narrowed', async () => {
    const reached = async (annotations) =>
      values(
        await (await (await podOf(annotations, 'locked')).start('app', CLIENTS)).exec(
          'reach',
          'registry.test:443',
          'other.test:443',
          'other.test:5432',
        ),
      );
    expect(await reached({})).toEqual([at(10), at(12), 'refused']);
    expect(await reached({ [REQUEST]: 'network.allow=registry.test:443' })).toEqual([at(10), 'unknown', 'unknown']);
    await expect(reached({ [REQUEST]: 'network.allow=registry.test' })).rejects.toThrow(/is looser than/);
  });

  const OTHERS = Object.keys(promisesOn('', 1)).filter((name) => !/^(?:engine\.api|api\.access)=/.test(name));
  test.each(OTHERS)('keeps its promise beside %s, or conflicts with it', async (other) => {
    const promised = promisesOn(await host.must(['readlink', '/proc/self/ns/pid']), 1)[other];
    const edit = (spec) => {
      spec.linux.namespaces.find(({ type }) => type === 'network').path = '/run/netns/paired';
      spec.linux.cgroupsPath = `${host.cgroup}/paired`;
    };
    await host.must([
      'sh',
      '-ec',
      `[ -e /run/netns/paired ] && exit; ip netns add paired
      ip link add pair type veth peer name eth0 netns paired; ip address add 10.97.0.1/24 dev pair; ip link set pair up
      ip -n paired address add 10.97.0.2/24 dev eth0; ip -n paired link set eth0 up; ip -n paired link set lo up
      ip -n paired route add default via 10.97.0.1`,
    ]);
    const script = `probe ${Object.keys(promised).join(' ')}; reach ${at(10)}:443 ${at(12)}:443`;
    const uid = other === 'security.non-root' ? 1000 : 0;
    const bundle = makeBundle({
      request: `network.allow=${at(10)},${other}${other.startsWith('security.fs-exec') ? ',security.fs-exec=/bin/sh,security.fs-exec=/bin/reach' : ''}`,
      policy: ALLOW_ALL,
      uid,
      edit,
      args: ['sh', '-c', script],
    });
    await host.must(['cp', `${host.folder}/clients/bin/reach`, `${bundle.folder}/rootfs/bin`]);
    const result = await host.run([WRAPPER, 'run', '-b', bundle.folder, bundle.id], { env: bundle.env });

    if (/^(?:network\.(?:proxy|admin)|security\.admin|host\.devices\.(?:mount|admin))$/.test(other)) {
      return expectRefusal(result, /conflicts with network.allow/);
    }
    const reached = other === 'network.none' ? {} : { [`${at(10)}:443`]: at(10), [`${at(12)}:443`]: 'refused' };
    expect(broken({ ...promised, ...reached }, answers(result.stdout)), result.stderr).toEqual([]);
  });
});
