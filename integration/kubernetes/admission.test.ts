// The admission policy in a real API server, which needs no node.
import { readFileSync, writeFileSync } from 'node:fs';
import fc from 'fast-check';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { parseAllDocuments } from 'yaml';
import { plan } from '../../src/core/plan/plan.js';
import { buildPolicy } from '../../src/core/policy/policy.js';
import { requestsOf } from '../../src/core/policy/requests.js';
import { TomlFile } from '../../src/core/policy/toml-file.js';
import { fixture, host } from '../../test/support/host.js';
import { needing } from '../harness/needs.mjs';
import { PROJECT, until } from '../harness/programs.mjs';
import { AUDIT, REQUEST } from '../harness/specs.mjs';
import { CONTROL_PLANE, controlPlane } from './control-plane.mjs';

const POLICY = `allow = ["security.memory-lock"]
[namespace.tools]
allow = ["debug", "host.processes.admin", "network.*", "acme.trace"]
[namespace.shop]
allow = []
defaults = ["network.proxy"]
[entitlement."acme.trace"]
includes = ["debug"]
[entitlement."acme.web"]
includes = ["network.server"]
`;
const NAMESPACES = ['default', 'tools', 'shop'];
const LONG = 'prometheus-server-configmap-reload';

let plane;
let count = 0;

const templateOf = (annotations, spec = {}) => ({
  metadata: { annotations, labels: { app: 'a' } },
  spec: { runtimeClassName: 'entitled-runc', containers: [{ name: 'web', image: 'x' }], ...spec },
});

function podOf(annotations, spec, namespace = 'default') {
  const template = templateOf(annotations, spec);
  return {
    apiVersion: 'v1',
    kind: 'Pod',
    ...template,
    metadata: { ...template.metadata, name: `p${++count}`, namespace },
  };
}

const kubectl = (words, object) =>
  plane.run(['kubectl', ...words.split(' ')], { input: object ? JSON.stringify(object) : '' });
const tried = async (object) => (await kubectl('create --dry-run=server -f -', object)).all;

async function applyPolicy(flags, isInForce) {
  await plane.must(['sh', '-ec', `entitle admission --policy policy.toml ${flags} | kubectl apply -f -`]);
  await until('the policy', isInForce);
}

needing(CONTROL_PLANE)('entitle admission', () => {
  beforeAll(async () => {
    plane = await controlPlane();
    writeFileSync(`${plane.folder}/policy.toml`, POLICY);
    for (const name of NAMESPACES.slice(1)) await plane.kubectl(`create namespace ${name}`);
    for (const name of NAMESPACES) await plane.kubectl(`create serviceaccount default -n ${name}`);
    await plane.kubectl(`apply -f ${PROJECT}/examples/kubernetes/runtime-class.yaml`);
    await plane.kubectl('create -f -', {
      apiVersion: 'node.k8s.io/v1',
      kind: 'RuntimeClass',
      metadata: { name: 'other' },
      handler: 'other',
    });
    const old = podOf({ [`${REQUEST}.wbe`]: 'network.nome' }, { runtimeClassName: undefined });
    await plane.kubectl('create -f -', { ...old, metadata: { ...old.metadata, name: 'old' } });
    await applyPolicy('', async () => /unknown entitlement/.test(await tried(podOf({ [REQUEST]: 'a.b' }))));
  });
  afterAll(() => plane?.stop());

  test('the example is what the command prints for the example policy', async () => {
    const folder = `${PROJECT}/examples/kubernetes`;
    expect(await plane.must(['entitle', 'admission', '--policy', `${folder}/policy.toml`])).toBe(
      readFileSync(`${folder}/admission.yaml`, 'utf8').trim(),
    );
  });

  const asking = (value) => ({
    containers: [{ name: 'web', image: 'x', env: [{ name: 'ENTITLED_RUNC_ENTITLEMENTS', value }] }],
  });
  const lowPorts = {
    containers: ['web', 'helper'].map((name) => ({ name, image: 'x' })),
    securityContext: { sysctls: [{ name: 'net.ipv4.ip_unprivileged_port_start', value: '0' }] },
  };
  test.each([
    [{ [`${REQUEST}.wbe`]: 'network.none' }, {}, 'is for a container that the pod lacks. Name one of web'],
    [{ [`${REQUEST}/wbe`]: 'network.none' }, {}, 'is for a container that the pod lacks'],
    [{ [`${REQUEST}/web`]: '', [`${REQUEST}.web`]: '' }, {}, 'the container web has two annotations'],
    [{ 'io.entitled-runc.entitlement': 'network.none' }, {}, `Rename it to ${REQUEST}`],
    [{ [REQUEST]: 'network.none' }, { runtimeClassName: undefined }, 'Add runtimeClassName: entitled-runc'],
    [{ [REQUEST]: 'network.none' }, { runtimeClassName: 'other' }, 'Add runtimeClassName: entitled-runc'],
    [{}, { ...asking('network.none'), runtimeClassName: undefined }, 'Add runtimeClassName: entitled-runc'],
    [{}, asking('network.nome'), 'unknown entitlement "network.nome"'],
    [{ [REQUEST]: 'resources.memory' }, {}, 'resources.memory needs a value'],
    [{ [REQUEST]: 'debug' }, {}, 'add it to allow under [namespace.default]'],
    [{ [REQUEST]: 'network.server' }, { hostNetwork: true }, 'it would have only loopback'],
    [{ [`${REQUEST}.web`]: 'acme.web' }, { hostNetwork: true }, 'it would have only loopback'],
    [{ [`${REQUEST}.helper`]: 'network.user' }, lowPorts, 'the container helper is to have no port below 1024'],
    [{}, { runtimeClassName: undefined, hostNetwork: true }, 'created'],
    [{}, asking('$(OTHER)'), 'created'],
    [{ [REQUEST]: 'network.user' }, lowPorts, 'created'],
    [{ [REQUEST]: 'network.server', [`${REQUEST}.web`]: 'network.none' }, { hostNetwork: true }, 'created'],
    [{ [`${REQUEST}/${LONG}`]: 'network.none' }, { initContainers: [{ name: LONG, image: 'x' }] }, 'created'],
  ])('a pod with %j and %j: %s', async (annotations, spec, text) => {
    expect(await tried(podOf(annotations, spec))).toContain(text);
  });

  test.each([
    [{ [AUDIT]: 'security.service', [`${AUDIT}/web`]: 'network.allow=a.test' }, /^pod.* created/],
    [{ [AUDIT]: 'network.nome' }, /^Warning.*"network.nome", which is misspelt.*\n.*created/],
    [{ [AUDIT]: 'network.allow' }, /^Warning.*wrong value.*\n.*created/],
    [{ [`${AUDIT}.web`]: 'resources.pids=9' }, /^Warning.*no history can tell.*\n.*created/],
    [{ [`${AUDIT}/wbe`]: 'network.none' }, /^Warning.*is ignored.*\n.*created/],
    [{ 'io.entitled-runc.adit': 'network.none' }, /^Warning.*is ignored.*\n.*created/],
  ])('an audit list needs no RuntimeClass, and %j refuses no pod', async (annotations, pattern) => {
    await expect
      .poll(() => tried(podOf(annotations, { runtimeClassName: undefined })), { timeout: 10_000 })
      .toMatch(pattern);
  });

  const selector = { matchLabels: { app: 'a' } };
  const asJob = ({ metadata, spec }) => ({ template: { metadata, spec: { ...spec, restartPolicy: 'Never' } } });
  test.each([
    ...['Deployment', 'ReplicaSet', 'StatefulSet', 'DaemonSet'].map((kind) => [
      kind,
      'apps/v1',
      (template) => ({ selector, template }),
    ]),
    ['ReplicationController', 'v1', (template) => ({ template })],
    ['Job', 'batch/v1', asJob],
    ['CronJob', 'batch/v1', (template) => ({ schedule: '@daily', jobTemplate: { spec: asJob(template) } })],
  ])('the template of a %s is judged likewise', async (kind, apiVersion, specOf) => {
    const objectOf = (inner, annotations) => ({
      apiVersion,
      kind,
      metadata: { name: 'a', annotations },
      spec: specOf(templateOf(inner)),
    });
    expect(await tried(objectOf({ [`${REQUEST}.wbe`]: 'network.none' }))).toContain('Name one of web');
    expect(await tried(objectOf({}, { [REQUEST]: 'network.none' }))).toContain(
      `is on the ${kind}, and its pods never get it`,
    );
    await plane.kubectl('create -f -', objectOf({ [`${REQUEST}.web`]: 'network.none' }));
    const changed = await kubectl('apply -f -', objectOf({ [`${REQUEST}.web`]: 'debug' }));
    expect(changed.all).toContain(kind === 'Job' ? 'field is immutable' : 'does not allow the grant debug');
  });

  test('the annotations of a pod cannot be edited, but one can be added for a debug container', async () => {
    const pod = podOf({ [REQUEST]: 'security.confined' }, {}, 'tools');
    await plane.kubectl('create -f -', pod);
    const on = `-n tools pod/${pod.metadata.name}`;
    const annotate = async (change) => (await kubectl(`annotate --overwrite ${on} ${change}`)).all;
    for (const change of [`${REQUEST}-`, `${REQUEST}=`, `${REQUEST}.web=debug`, `${REQUEST}/web=debug`])
      expect(await annotate(change)).toContain('cannot change on a pod that exists');
    const byStatus = await kubectl(
      `patch ${on} --subresource=status -p {"metadata":{"annotations":{"${REQUEST}":null}}}`,
    );
    expect(byStatus.all).toContain('cannot change on a pod that exists');

    expect(await annotate(`${REQUEST}.dbg=security.admin`)).toContain('does not allow the grant');
    expect(await annotate(`${REQUEST}.dbg=debug`)).toMatch(/counts only for a debug container.*\n.*annotated/);
    await plane.kubectl(`debug ${on} --image=x --profile=general -c dbg`);
    expect(await annotate(`${REQUEST}.dbg-`)).toContain('cannot change on a pod that exists');
    expect(await annotate('note=a')).toMatch(/^\S+ annotated$/);
  });

  test('a wrong pod from before the policy can still be labelled, debugged and deleted', async () => {
    for (const words of [
      'label pod old a=b',
      'annotate pod old a=b',
      'debug old --image=x --profile=general',
      'delete pod old',
    ])
      expect((await kubectl(words)).exitCode, words).toBe(0);
  });

  test("a pod that would miss its namespace's defaults gets a warning", async () => {
    expect(await tried(podOf({}, { runtimeClassName: undefined }, 'shop'))).toMatch(
      /gives network.proxy .* Add runtimeClassName.*\n.*created/,
    );
  });

  test('it refuses the same generated pods as the wrapper, for a name or a grant', async () => {
    const policy = buildPolicy(new TomlFile(Buffer.from(POLICY), 'policy.toml'));
    // One of each group, so that few requests contradict themselves.
    const groups = [
      ['network.none', 'network.user', 'Network.Server', 'acme.web', 'network.proxy', 'network.admin'],
      ['host.processes.none', 'host.processes.all', 'HOST.processes.admin', 'host.processes.view'],
      ['debug', 'acme.trace', 'security.memory-lock', 'security.fs-read-only', 'host.mounts.safe'],
      ['resources.pids=50', 'resources.pids=9', 'resources.pids=70', 'resources.pids', 'resources.pids='],
      [
        'security.fs-write=/a=b',
        'network.allow=[2001:db8::1]:443',
        'network.allow=none',
        'network.nome',
        'debug=1',
        'é.x',
      ],
    ];
    const items = fc
      .tuple(...groups.map((group) => fc.option(fc.constantFrom(...group), { freq: 2 })))
      .map((all) => all.filter(Boolean));
    const spellings = [
      ...[',', ' ', ';', ', ', '\n', '\u00a0'].map((separator) => (all) => all.join(separator)),
      JSON.stringify,
      (all) => `'[${all}]'\n`,
      (all) => all.map((item) => `“${item}”`).join(),
    ];
    const request = fc.tuple(items, fc.constantFrom(...spellings)).map(([all, spell]) => spell(all));
    const keys = fc.subarray([REQUEST, `${REQUEST}.web`, `${REQUEST}/${LONG}`], { minLength: 1, maxLength: 2 });
    const pods = fc
      .sample(fc.tuple(keys, request, request, fc.constantFrom(...NAMESPACES)), { numRuns: 600, seed: 1 })
      .map(([chosen, first, second, namespace]) =>
        podOf(
          Object.fromEntries(chosen.map((key, index) => [key, index ? second : first])),
          { initContainers: [{ name: LONG, image: 'x' }] },
          namespace,
        ),
      );

    // A debug container has only the pod's annotation.
    const byWrapper = ({ metadata: { annotations, namespace } }) =>
      ['web', LONG, 'debugger'].flatMap((container) => {
        const [spec, pod] = [
          { ...fixture('cri-container'), annotations },
          { namespace, container },
        ];
        try {
          plan(spec, requestsOf(spec, pod), { policy, host, pod });
          return [];
        } catch (error) {
          return error.message;
        }
      });
    const { stdout, stderr } = await kubectl('create --dry-run=server -f -', {
      apiVersion: 'v1',
      kind: 'List',
      items: pods,
    });
    const verdicts = pods.map((pod) => {
      const refusals = byWrapper(pod);
      return {
        ...pod.metadata,
        isAdmitted: stdout.includes(`pod/${pod.metadata.name} created`),
        starts: !refusals.length,
        isForNameOrGrant: refusals.some((text) =>
          /unknown entitlement|(?:needs a|takes no) value|does not allow the grant/.test(text),
        ),
      };
    });
    expect(verdicts.filter((one) => (one.isAdmitted ? one.isForNameOrGrant : one.starts))).toEqual([]);
    expect(stderr).not.toMatch(/resulted in error|failed expression/);
    expect(verdicts.filter(({ starts }) => starts).length).toBeGreaterThan(100);
    expect(verdicts.filter(({ isForNameOrGrant }) => isForNameOrGrant).length).toBeGreaterThan(100);
  });

  test("the installer's account can change one label of its own node, and nothing else", async () => {
    const text = readFileSync(`${PROJECT}/examples/kubernetes/installer.yaml`, 'utf8');
    await plane.kubectl('apply -f -', {
      apiVersion: 'v1',
      kind: 'List',
      items: parseAllDocuments(text).map((one) => one.toJS()),
    });
    for (const name of ['own', 'other'])
      await plane.kubectl('create -f -', { apiVersion: 'v1', kind: 'Node', metadata: { name } });
    const token = await plane.kubectl(
      'create token entitled-runc-installer -n kube-system --bound-object-kind Node --bound-object-name own',
    );
    const patch = (node, body) =>
      plane.must(
        [
          process.execPath,
          '--eval',
          `fetch(process.argv[1], JSON.parse(process.argv[2])).then((reply) => reply.json()).then(({ kind, message }) => console.log(message ?? kind))`,
          `https://10.96.0.1/api/v1/nodes/${node}`,
          JSON.stringify({
            method: 'PATCH',
            body: JSON.stringify(body),
            headers: { authorization: `Bearer ${token}`, 'content-type': 'application/merge-patch+json' },
          }),
        ],
        { env: { NODE_EXTRA_CA_CERTS: `${plane.folder}/ca.crt` } },
      );
    const own = { metadata: { labels: { 'entitled-runc': 'enabled' } } };
    await until('the policy', async () => /only its own node/.test(await patch('other', own)));
    expect(await patch('own', own)).toBe('Node');
    for (const body of [
      { metadata: { labels: { a: 'b' } } },
      { metadata: { annotations: { a: 'b' } } },
      { spec: { unschedulable: true } },
    ])
      expect(await patch('own', body)).toContain('only the label entitled-runc');
  });

  test('--default-runtime and --runtime-class admit other pods, and --warn refuses none', async () => {
    const [bare, other] = [undefined, 'other'].map((runtimeClassName) =>
      podOf({ [REQUEST]: 'network.none' }, { runtimeClassName }),
    );
    await applyPolicy('--default-runtime --runtime-class other', async () => /created/.test(await tried(bare)));
    expect(await tried(other)).toContain('created');
    await applyPolicy('--warn', async () => /^Warning.*Add runtimeClassName.*\n.*created/.test(await tried(bare)));
  });
});
