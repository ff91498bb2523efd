// One cluster's life, with the commands of the manual. Each test builds on those before it, as a node takes minutes to set up.
import { cpSync, readFileSync, writeFileSync } from 'node:fs';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { parse } from 'yaml';
import { patternOf, stepsIn } from '../harness/manual.mjs';
import { needing } from '../harness/needs.mjs';
import { ENTITLE, PROJECT } from '../harness/programs.mjs';
import { AUDIT, REQUEST } from '../harness/specs.mjs';
import { controlPlane, startControllers } from './control-plane.mjs';
import { GATEWAY, IMAGE, INSTALLER, NODE, startNode } from './node.mjs';

const MANUAL = readFileSync(`${PROJECT}/docs/engines/kubernetes.md`, 'utf8');
const LONG = 'prometheus-server-configmap-reload';
const POLICY = '/etc/entitled-runc/policy.toml';
const INSTALLER_PODS = '-n kube-system pods -l app=entitled-runc-installer';

let plane;
let onNode;
let own;

const sectionOf = (title) => MANUAL.split(/^#+ /m).find((section) => section.startsWith(title));
const shell = (command) => plane.run(['sh', '-c', `exec 2>&1; ${command}`], { cwd: own, timeout: 800_000 });

async function follow(steps) {
  expect(steps.length).toBeGreaterThan(0);
  for (const { command, shown } of steps)
    expect(`${(await shell(command)).stdout}\n`, command).toMatch(patternOf(shown));
}

/** Seldom enough to leave the processors to the guest. */
const eventually = (ask) => expect.poll(ask, { interval: 2000, timeout: 400_000 });

function edit(file, change) {
  writeFileSync(`${own}/${file}`, change(readFileSync(`${own}/${file}`, 'utf8')));
}

const container = (name, script = 'exec sleep infinity', more = {}) => ({
  name,
  image: IMAGE,
  command: ['sh', '-c', script],
  ...more,
});

const podOf = (name, annotations, spec) => ({
  apiVersion: 'v1',
  kind: 'Pod',
  metadata: { name, annotations, namespace: 'tools' },
  spec: {
    runtimeClassName: 'entitled-runc',
    tolerations: [{ operator: 'Exists' }],
    terminationGracePeriodSeconds: 0,
    automountServiceAccountToken: false,
    dnsPolicy: 'Default',
    containers: [container('app')],
    ...spec,
  },
});

const inTools = (words, input) => plane.kubectl(`-n tools ${words}`, input);
const ready = (...names) =>
  inTools(`wait --for=condition=Ready --timeout=400s ${names.map((name) => `pod/${name}`).join(' ')}`).catch(
    async (cause) => {
      throw new Error(await inTools(`describe pod ${names.join(' ')}`), { cause });
    },
  );
const exec = async (pod, name, script) =>
  (await plane.run(['kubectl', 'exec', '-n', 'tools', pod, '-c', name, '--', 'sh', '-c', script])).all;
const labelOfNode = async () => (await plane.get('node one')).metadata.labels['entitled-runc'];
const installerLog = async () =>
  (await shell('kubectl -n kube-system logs daemonset/entitled-runc-installer -c install')).stdout;

/** For a container that ends when its file /tmp/end is written to. */
const UNTIL_TOLD = 'mkfifo /tmp/end; read line </tmp/end';
async function restart(pod, name) {
  await exec(pod, name, 'echo >/tmp/end');
  const statusOf = async () =>
    (await plane.get(`-n tools pod ${pod}`)).status.containerStatuses.find((one) => one.name === name);
  await eventually(statusOf).toMatchObject({ restartCount: 1, started: true });
}

needing(NODE)('a cluster', () => {
  beforeAll(async () => {
    plane = await controlPlane();
    startControllers(plane);
    own = `${plane.folder}/own`;
    cpSync(`${PROJECT}/examples/kubernetes`, own, { recursive: true });
    edit('kustomization.yaml', (text) =>
      text.replace(/newName: .*/, `newName: ${INSTALLER}`).replace(/newTag: .*/, 'newTag: first'),
    );
    await plane.kubectl('create namespace tools');
    onNode = await startNode(plane);
    await plane.kubectl('taint node one dedicated=tests:NoSchedule');
  });
  afterAll(() => plane?.stop());

  test('one command installs on a tainted node, which takes no pod of the class until then', async () => {
    await plane.kubectl(`apply -f ${own}/runtime-class.yaml`);
    // The admission policy is not there yet, and would refuse these two.
    await inTools(
      'create -f -',
      podOf('classless', { [REQUEST]: 'security.confined' }, { runtimeClassName: undefined }),
    );
    const annotations = { [REQUEST]: 'security.confined', [`${REQUEST}.sied`]: 'network.none' };
    // The kubelet of 1.34 fails a pod for good if it hears of the pod before the node's new label, so no pod may wait for that label.
    const schedulingGates = [{ name: 'installed' }];
    await inTools(
      'create -f -',
      podOf('early', annotations, { schedulingGates, containers: [container('app', UNTIL_TOLD)] }),
    );
    await inTools('create -f -', podOf('waiting', {}));
    await eventually(async () => (await plane.get('-n tools pod waiting')).status.conditions?.[0].reason).toBe(
      'Unschedulable',
    );
    await inTools('delete pod waiting');

    await follow(stepsIn(sectionOf('Install')));
    await inTools('patch pod early -p {"spec":{"schedulingGates":null}}');
    await ready('early', 'classless');
    const status = 'grep NoNewPrivs /proc/self/status';
    expect([await exec('early', 'app', status), await exec('classless', 'app', status)]).toEqual([
      'NoNewPrivs:\t1',
      'NoNewPrivs:\t0',
    ]);
    await follow(stepsIn(sectionOf('Mistakes')));
  });

  test('ps on the node reports the three slips that came before the admission policy', async () => {
    await plane.kubectl('delete validatingadmissionpolicybinding entitled-runc');
    await eventually(async () => (await shell(`kubectl annotate -n tools pod early ${REQUEST}-`)).exitCode).toBe(0);
    await restart('early', 'app');
    const { output, exitCode } = await onNode('entitle ps');
    expect(output).toMatch(/tools\/classless\/app +running +NOT ENFORCED\n.*Give the pod runtimeClassName/);
    expect(output).toMatch(
      /tools\/early\/app +running +NOT ENFORCED\n.*changed from security.confined to nothing.*\n.*\.sied is for none of the containers/,
    );
    expect([exitCode, output.match(/warning:/g).length]).toEqual([1, 3]);
    await inTools('delete pod early classless --wait=false');
  });

  test('a policy with a typo stops the rollout, and the node goes on as it was', async () => {
    const before = (await onNode(`cat ${POLICY}`)).output;
    writeFileSync(`${own}/policy.toml`, 'requires = ["host.mounts.safe"]\n');
    await shell('kubectl apply -k .');
    await eventually(installerLog).toMatch(/requires.*The node keeps the policy that it had/);
    expect((await plane.get(INSTALLER_PODS)).items.map(({ status }) => status.phase)).toEqual(['Pending']);
    expect([(await onNode(`cat ${POLICY}`)).output, await labelOfNode()]).toEqual([before, 'enabled']);
  });

  test('a correct policy rolls out, and the watcher with it', async () => {
    const section = sectionOf('Change the policy');
    writeFileSync(
      `${own}/policy.toml`,
      `audit-log = "/var/log/entitled-runc.jsonl"\n${/```toml\n(.*?)```/s.exec(section)[1]}`,
    );
    edit('kustomization.yaml', (text) => text.replace('# - watcher', '- watcher'));
    await follow(stepsIn(section));
    await eventually(
      async () => (await shell('kubectl -n kube-system logs daemonset/entitled-runc-watcher')).stdout,
    ).toContain('"watching"');
    const may = async (words) =>
      (await shell(`kubectl auth can-i --as system:serviceaccount:kube-system:entitled-runc-watcher -A ${words}`))
        .stdout;
    expect([await may('create events'), await may('list events'), await may('get pods')]).toEqual(['yes', 'no', 'no']);
  });

  test("the manual's pod is held to its entitlements, and a denial is an event and a line of the audit log", async () => {
    const { metadata, spec } = parse(/```yaml\n(.*?)```/s.exec(MANUAL)[1]);
    const annotations = { [REQUEST]: `${metadata.annotations[REQUEST]},host.processes.none` };
    await inTools('create -f -', podOf('shop', annotations, { containers: [{ ...spec.containers[0], image: IMAGE }] }));
    await ready('shop');
    expect(await exec('shop', 'web', 'for n in 1 2 3; do touch /etc/new; done')).toContain('Read-only file system');
    const described = () => inTools('describe pod shop');
    await eventually(described).toContain(/container web.*/.exec(sectionOf('See denials'))[0]);
    expect((await described()).match(/EntitlementDenied/g)).toHaveLength(1);

    const lines = (await onNode('cat /var/log/entitled-runc.jsonl')).output
      .split('\n')
      .filter((line) => line.includes('/k8s.io/'))
      .map((line) => JSON.parse(line));
    expect(new Set(lines.map(({ command }) => command))).toEqual(new Set(['create', 'exec', 'watch']));
    expect(new Set(lines.map(({ pod }) => `${pod.namespace}/${pod.name}`))).toEqual(new Set(['tools/shop']));
  });

  test('an audit finding of a pod without the RuntimeClass is an event, and the DaemonSet serves its count', async () => {
    const pod = podOf(
      'audited',
      { [AUDIT]: 'security.fs-read-only' },
      { runtimeClassName: undefined, containers: [{ name: 'web', image: IMAGE }] },
    );
    await inTools('create -f -', pod);
    await ready('audited');
    await exec('audited', 'web', 'touch /etc/new');
    await eventually(() => inTools('describe pod audited')).toMatch(/EntitlementAudited.*\/etc\/new/);
    const [{ status }] = (await plane.get('pods -n kube-system -l app=entitled-runc-watcher')).items;
    expect(await exec('audited', 'web', `wget -qO- http://${status.podIP}:9464/metrics`)).toContain(
      'findings_total{workload="tools/audited/web"',
    );
    await inTools('delete pod audited --grace-period=1');
  });

  test('a debug container sees and may trace its target', async () => {
    const commands = /```sh\n(.*?)```/s.exec(sectionOf('Debug a pod'))[1];
    const own = commands.replaceAll('kubectl', 'kubectl -n tools').replace('-it --image=busybox', `--image=${IMAGE}`);
    expect((await shell(`set -e; ${own}`)).exitCode).toBe(0);
    await eventually(() => exec('shop', 'debugger', 'ps; probe ptrace; ls /proc/1/root/bin/httpd')).toMatch(
      /httpd -f.*ptrace=ok\n\/proc\/1\/root\/bin\/httpd$/s,
    );
    await eventually(() => inTools('describe pod shop')).toMatch(
      /EntitlementWarning.*container debugger: security.confined: it does not hold/,
    );
  });

  test("suggest on the node prints a patch from a pod's history", async () => {
    const { output, exitCode } = await onNode(
      'entitle suggest --container tools/shop/web 2>/tmp/said || cat /tmp/said',
    );
    const { metadata, spec } = parse(output).spec.template;
    expect([exitCode, spec], output).toEqual([0, { runtimeClassName: 'entitled-runc' }]);
    // The history is short, so what a server may need later is kept, and audited as taken away.
    const [enforced, audited] = [REQUEST, AUDIT].map((key) => metadata.annotations[`${key}.web`].split('\n'));
    expect(enforced).toEqual(expect.arrayContaining(['network.user', 'security.fs-write=/etc', 'security.service']));
    expect(audited).toEqual(expect.arrayContaining(['security.confined', 'security.fs-exec=/bin/busybox']));
  });

  test("suggest --cluster gathers a workload's history from the nodes, and names one that gave none", async () => {
    const template = { spec: { containers: [{ name: 'web', image: IMAGE }] } };
    const deployment = {
      apiVersion: 'apps/v1',
      kind: 'Deployment',
      metadata: { name: 'shop', namespace: 'tools' },
      spec: { template },
    };
    writeFileSync(`${own}/deployment.yaml`, JSON.stringify(deployment));
    await plane.kubectl('create -f -', { apiVersion: 'v1', kind: 'Node', metadata: { name: 'absent' } });
    const { stdout } = await shell(`${ENTITLE} suggest --cluster deployment.yaml --json 2>/dev/null`);
    await plane.kubectl('delete node absent');
    expect(JSON.parse(stdout).workloads, stdout).toMatchObject([
      {
        entitlements: expect.arrayContaining(['security.service', 'security.fs-write=/etc']),
        audit: expect.arrayContaining(['security.confined']),
        history: {
          covers: expect.stringContaining('on 1 host'),
          lacks: expect.arrayContaining(['anything on the node absent, which runs no watcher']),
        },
      },
    ]);
  });

  test("a container with a long name is held, and its network.user leaves its neighbour's low port alone", async () => {
    const annotations = {
      [`${REQUEST}.web`]: 'network.server security.fs-write=/srv resources.memory=64M',
      [`${REQUEST}/${LONG}`]: `network.user network.allow=${GATEWAY}:81`,
    };
    const resources = { requests: { memory: '16Mi' }, limits: { memory: '200Mi' } };
    const web = container('web', `httpd -p 80 && echo bound; ls /srv; touch /srv/kept; ${UNTIL_TOLD}`, { resources });
    const securityContext = { runAsUser: 1000, sysctls: [{ name: 'net.ipv4.ip_unprivileged_port_start', value: '0' }] };
    const pod = podOf('mixed', annotations, { securityContext, containers: [web, container(LONG)] });
    // Admission refuses this sysctl. containerd 2 sets it for every pod, where admission cannot see it.
    await plane.kubectl('delete validatingadmissionpolicybinding entitled-runc');
    await eventually(
      async () => (await plane.run(['kubectl', 'create', '-f', '-'], { input: JSON.stringify(pod) })).exitCode,
    ).toBe(0);
    await ready('mixed');
    await restart('mixed', 'web');
    await eventually(() => inTools('logs mixed -c web')).toBe('bound');
    await eventually(() => inTools('describe pod mixed')).toMatch(
      /EntitlementWarning.*the ports below 1024 stay open to this container, as/,
    );
  });

  test('a memory limit can be lowered towards its ceiling, which still holds', async () => {
    const patch = { spec: { containers: [{ name: 'web', resources: { limits: { memory: '100Mi' } } }] } };
    await inTools(`patch pod mixed --subresource resize -p ${JSON.stringify(patch)}`);
    const limit = async () =>
      (await plane.get('-n tools pod mixed')).status.containerStatuses.find(({ name }) => name === 'web').resources
        .limits.memory;
    await eventually(limit).toBe('100Mi');
    expect(await exec('mixed', 'web', 'cat /sys/fs/cgroup/memory.max')).toBe(String(64 * 2 ** 20));
  });

  test('an upgrade leaves pods running and held, and does not restart the engine', async () => {
    for (const port of [81, 82]) plane.start(`web-${port}`, `busybox httpd -f -p ${GATEWAY}:${port} -h own`);
    const launcher = async () =>
      (await onNode('sha256sum /usr/local/libexec/entitled-runc/containerd/entitled-runc')).output;
    const ids = async () =>
      (await plane.get('-n tools pods')).items.map(({ status }) =>
        status.containerStatuses.map((one) => one.containerID),
      );
    const before = { launcher: await launcher(), ids: await ids() };
    edit('kustomization.yaml', (text) => text.replace('newTag: first', 'newTag: later'));
    await follow(stepsIn(sectionOf('Install')));
    expect(await installerLog()).not.toContain('Restarted');
    expect(await launcher()).not.toBe(before.launcher);
    expect(await ids()).toEqual(before.ids);
    const reach = `for port in 81 82; do nc -w 20 ${GATEWAY} $port </dev/null 2>/dev/null; echo $?; done`;
    expect([await exec('mixed', LONG, reach), await exec('mixed', 'web', reach)]).toEqual(['0\n1', '0\n0']);
  });

  test('uninstalling waits for the pods that use the runtime, and then leaves nothing of it', async () => {
    const [first, ...rest] = stepsIn(sectionOf('Upgrade and uninstall'));
    await follow([first]);
    await eventually(installerLog).toContain('Waiting for these pods to be deleted: tools/mixed, tools/shop');
    expect(await labelOfNode()).toBeUndefined();
    await inTools('delete pod shop mixed');
    await follow(rest);
    await eventually(async () => (await plane.get('pods -A')).items.length).toBe(0);
    const left = await onNode(
      'grep entitle /etc/containerd/config.toml; find /opt /etc /usr/local -type f -path "*entitle*" ! -name "config.toml.*"',
    );
    expect(left.output).toBe('');
    await inTools('create -f -', podOf('after', {}, { runtimeClassName: undefined }));
    await ready('after');
  });
});
