import { describe, expect, test } from 'vitest';
import { SAVED_AS } from '../../test/support/saved.js';
import { ENTITLE, PROJECT, run } from '../harness/programs.mjs';
import { scratch } from '../harness/scratch.mjs';
import { REQUEST } from '../harness/specs.mjs';

const MANIFEST = `# A whole application.
apiVersion: v1
kind: Service
metadata: { name: shop }
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: misplaced
  annotations:
    ${REQUEST}: network.user
spec:
  template:
    spec:
      containers: [{ name: web, image: nginx }]
---
apiVersion: batch/v1
kind: CronJob
metadata: { name: nightly, namespace: tools }
spec:
  jobTemplate:
    spec:
      template:
        metadata:
          annotations:
            ${REQUEST}: debug
            ${REQUEST}.setup: network.nome
            ${REQUEST}.wroker: network.none
        spec:
          runtimeClassName: entitled-runc
          initContainers: [{ name: setup, image: busybox }]
          containers: [{ name: worker, image: busybox }]
---
apiVersion: v1
kind: List
items:
  - kind: Pod
    metadata: { name: agent, annotations: { ${REQUEST}: host.mounts.safe } }
    spec:
      runtimeClassName: entitled-runc
      volumes: [{ name: etc, hostPath: { path: /etc } }]
      containers: [{ name: agent, image: busybox, volumeMounts: [{ name: etc, mountPath: /outside }] }]
`;

async function entitle(args, content = MANIFEST, policy = '') {
  const cwd = scratch({ 'app.yaml': content, 'policy.toml': policy });
  const result = await run([ENTITLE, ...args, '--policy', 'policy.toml'], { cwd, input: content });
  return { ...result, data: /^\{/.test(result.stdout) && JSON.parse(result.stdout) };
}

describe.each(['check', 'explain'])('entitle %s on a manifest', (command) => {
  test('finds each request that is bad, forbidden or without effect, with its line', async () => {
    const { data, exitCode } = await entitle([command, 'app.yaml', '--json']);
    expect(data.workloads.map(({ name, refusal }) => [name, refusal])).toEqual([
      ['Deployment/misplaced, container web', undefined],
      ['CronJob/nightly, container setup', expect.stringContaining('Did you mean network.none?')],
      ['CronJob/nightly, container worker', expect.stringContaining('does not allow the grant debug')],
      ['Pod/agent, container agent', expect.stringContaining("exposes the host's /etc")],
    ]);
    expect(data.problems.map(({ line, text }) => [line, text])).toEqual([
      [11, expect.stringContaining('Move it to spec.template.metadata.annotations')],
      [15, expect.stringContaining('no runtimeClassName')],
      [28, expect.stringContaining('Name one of setup, worker')],
    ]);
    expect(exitCode).toBe(1);
  });

  test("judges by the namespace's part of the policy", async () => {
    const { data } = await entitle([command, '-', '--json'], MANIFEST, '[namespace.tools]\nallow = ["debug"]');
    expect(data.workloads[2]).not.toHaveProperty('refusal');
  });
});

test.each(Object.keys(SAVED_AS))('a manifest saved as %s reads the same', async (form) => {
  const { data } = await entitle(['explain', 'app.yaml', '--json'], SAVED_AS[form](MANIFEST));
  expect([data.workloads.length, data.problems.length]).toEqual([4, 3]);
});

test('SARIF has the same problems, at their lines', async () => {
  const [{ results }] = (await entitle(['check', 'app.yaml', '--format=sarif'])).data.runs;
  const lines = results
    .filter(({ ruleId }) => ruleId === 'request')
    .map(({ locations }) => locations[0].physicalLocation.region.startLine);
  expect(lines).toEqual([11, 15, 28, 31, 32, 42]);
});

test('the example pod has no problem, and each of its containers gets its own entitlements', async () => {
  const { data, exitCode } = await entitle(['explain', `${PROJECT}/examples/kubernetes/pod.yaml`, '--json']);
  expect([exitCode, data.workloads.map(({ entitlements }) => entitlements[0].name)]).toEqual([
    0,
    ['network.user', 'network.none'],
  ]);
});

test.each([
  ['a: [', /app.yaml is not valid YAML: .*line 1/],
  ['kind: Service', /has no pod/],
  ['a: *nowhere', /not valid YAML/],
])('%j is refused without a stack trace', async (content, pattern) => {
  const { stderr, exitCode } = await entitle(['check', 'app.yaml'], content);
  expect([exitCode, stderr.split('\n')]).toEqual([1, [expect.stringMatching(pattern)]]);
});

const podWith = (spec, container = '', metadata = '') =>
  `apiVersion: v1\nkind: Pod\nmetadata: { name: one, ${metadata} }\nspec:\n  runtimeClassName: entitled-runc\n  ${spec}\n  containers: [{ name: web, image: x, ${container} }]\n`;
const ACCOUNT =
  'volumeMounts: [{ name: token, readOnly: true, mountPath: /var/run/secrets/kubernetes.io/serviceaccount }]';

test.each([
  ['privileged', true, '', 'securityContext: { privileged: yes }'],
  [
    'privileged',
    false,
    'hostPID: null',
    'securityContext: { privileged: Off }, env: [{ name: A, value: 2026-01-01 }, { name: B, value: 12:30 }]',
  ],
  ['root-user', true, 'hostUsers: yes', ''],
  ['root-user', false, 'hostUsers: no', ''],
  ['no-memory-limit', true, 'resources: { limits: { cpu: 1 } }', ''],
  ['no-memory-limit', false, 'resources: { limits: { memory: 2e8 } }', ''],
  ...['Bidirectional', 'HostToContainer'].map((mode) => [
    'shared-propagation',
    mode === 'Bidirectional',
    'volumes: [{ name: m, hostPath: { path: /srv } }]',
    `volumeMounts: [{ name: m, mountPath: /m, mountPropagation: ${mode} }]`,
  ]),
])('the finding %s is %s for a pod with "%s" and "%s"', async (id, isFound, spec, container) => {
  const { data } = await entitle(['check', 'app.yaml', '--json'], podWith(spec, container));
  expect(data.workloads[0].findings.some((finding) => finding.id === id)).toBe(isFound);
});

test.each([
  ['projected: { sources: [] }', undefined],
  ['emptyDir: {}', expect.stringContaining('host.devices.none')],
])("a volume with %s at the service account's path is refused: %j", async (volume, refusal) => {
  const { data } = await entitle(
    ['explain', 'app.yaml', '--json', '-e', 'host.devices.none'],
    podWith(`volumes: [{ name: token, ${volume} }]`, ACCOUNT),
  );
  expect(data.workloads[0].refusal).toEqual(refusal);
});

test.each([
  ['hostPID: "true"', '', 'line 6: in Pod/one, spec.hostPID must be true or false'],
  ['', 'securityContext: { runAsUser: "0" }', 'runAsUser must be a whole number'],
  ['', 'securityContext: { capabilities: { add: SYS_ADMIN } }', 'add must be a list'],
  ['', 'resources: { limits: { memory: 256MB } }', 'memory must be a quantity'],
])('a value of the wrong type is an error: %s%s', async (spec, container, text) => {
  const { stderr, exitCode } = await entitle(['check', 'app.yaml'], podWith(spec, container));
  expect([exitCode, stderr]).toEqual([1, expect.stringContaining(text)]);
});

test('a container with a long name is addressed by a key that Kubernetes takes', async () => {
  const name = 'a'.repeat(34);
  const podOf = (key) => podWith('', '', `annotations: { ${key}: network.none }`).replace('name: web', `name: ${name}`);
  const [dotted, slashed] = await Promise.all(
    ['.', '/'].map((mark) => entitle(['explain', 'app.yaml', '--json'], podOf(REQUEST + mark + name))),
  );
  expect(dotted.data.problems[0].text).toContain(`Write ${REQUEST}/${name}`);
  expect([slashed.data.problems, slashed.data.workloads[0].entitlements[0].name]).toEqual([[], 'network.none']);
  expect((await entitle(['check', 'app.yaml'], podOf(REQUEST))).stdout).toContain(`\n${REQUEST}/${name}: |-\n`);
});
