import { describe, expect, test } from 'vitest';
import { plan } from '../../src/core/plan/plan.js';
import { podOf } from '../../src/core/policy/pod.js';
import { buildPolicy } from '../../src/core/policy/policy.js';
import { requestsOf } from '../../src/core/policy/requests.js';
import { TomlFile } from '../../src/core/policy/toml-file.js';
import { fixture, host } from '../support/host.js';
import { SAVED_AS } from '../support/saved.js';

const REQUEST = 'io.entitled-runc.entitlements';
const policyOf = (content) => buildPolicy(new TomlFile(Buffer.from(content), 'policy.toml'));
const ISOLATED = {
  linux: { namespaces: [{ type: 'network' }] },
  mounts: [{ destination: '/etc/resolv.conf', type: 'bind', source: '/srv/resolv.conf' }],
};
const names = (policy, requests, pod) =>
  plan(ISOLATED, requests, { policy: policyOf(policy), host, pod })
    .entitlements.map(({ name }) => name)
    .join();

describe('the file', () => {
  test.each([
    ['\nallow = "debug"', /^policy.toml, line 2, allow: must be a list/],
    ['[namespace.a]\n\nrequires = []', /line 3, namespace.a.requires: is not a known key. Did you mean require\?/],
    ['allow = ["debgu"]', /line 1, allow: unknown entitlement/],
    ['defaults = ["network.none", "network.user"]', /defaults: network.none conflicts/],
    ['allow = [\n"a"\n"b"]', /line 3.*not valid TOML/],
    ['audit-log = "log"', /must be an absolute path/],
    ['resolvers = ["10.0.0.0/8"]', /line 1, resolvers: .* is not an address/],
    ['[entitlement."network.none"]', /clashes with a built-in/],
    ['[entitlement."host.processes.all"]', /clashes with a built-in/],
    [
      '[entitlement."a.a"]\nincludes = ["a.b"]\n[entitlement."a.b"]\nincludes = ["a.a"]',
      /line 2.*cycle: a.a → a.b → a.a/,
    ],
    ['[entitlement."a.a"]\nadd-capabilities = ["CAP_NOPE"]', /line 2.*not a capability/],
  ])('%j is refused with its line and key', (text, pattern) => expect(() => policyOf(text)).toThrow(pattern));

  test.each(Object.keys(SAVED_AS))('saved as %s gives the same result', (form) => {
    const policy = policyOf(
      SAVED_AS[form]('# réglé\ndefaults = ["a.a"]\n[entitlement."a.a"]\nmasked-paths = ["/données"]\n'),
    );
    expect(plan({}, {}, { policy, host }).spec.linux.maskedPaths).toEqual(['/données']);
  });
});

describe('who gets what', () => {
  test.each([
    [
      'defaults = ["network.none", "resources.pids=5"]',
      { annotation: 'network.user' },
      'network.user,resources.pids=5',
    ],
    ['defaults = ["debug"]', {}, 'debug'],
    ...[
      ['', { annotation: 'security.fs-write=/a' }, 'security.fs-write=/a'],
      ['defaults = ["security.fs-write=/a"]', {}, 'security.fs-write=/a'],
      ['', {}, 'security.fs-read-only'],
      ['', { environment: 'security.fs-write=/a' }, 'security.fs-read-only'],
    ].map(([more, requests, root]) => [
      `require = ["security.fs-no-new-programs"]\n${more}`,
      requests,
      `security.fs-no-new-programs,${root}`,
    ]),
    ['require = ["network.user"]', { annotation: 'network.none' }, 'network.none'],
    ['require = ["resources.memory=1G"]', { annotation: 'resources.memory=2M' }, 'resources.memory=2M'],
    ['require = ["network.user"]\ndefaults = ["network.admin"]', {}, 'network.user'],
    ['', { annotation: 'network.user', environment: 'network.none resources.pids=5' }, 'network.user,resources.pids=5'],
    ['defaults = ["resources.pids=5"]', { environment: 'resources.pids=50' }, 'resources.pids=5'],
    ['defaults = ["engine.api=events:read"]', { environment: 'engine.api=exec:write' }, 'engine.api=events:read'],
    ['', { annotation: 'network.user security.confined', container: 'network.none' }, 'network.none,security.confined'],
    ['allow = ["a.*"]\n[entitlement."a.a"]\nincludes = ["debug"]', { annotation: 'a.a' }, 'a.a,debug'],
  ])('%j with %j gives %s', (policy, requests, expected) => expect(names(policy, requests)).toBe(expected));

  test.each([
    ['allow = ["*"]\nrequire = ["network.user"]', { annotation: 'network.admin' }, /looser than network.user/],
    ['require = ["resources.memory=1G"]', { annotation: 'resources.memory=2G' }, /looser than/],
    ...['security.fs-read-only', 'security.fs-write=/b'].map((list) => [
      `require = ["a.a"]\n[entitlement."a.a"]\nincludes = ["security.fs-no-new-programs", "${list}"]`,
      { annotation: 'security.fs-write=/a' },
      /looser than/,
    ]),
    ['allow = ["debug"]', { annotation: 'network.admin' }, /allow = \["debug", "network.admin"\]/],
    ['[entitlement."a.a"]\nallow-syscalls = ["bpf"]', { annotation: 'a.a' }, /does not allow the grant a.a/],
    ['allow = ["*"]', { environment: 'debug' }, /can only tighten. To give it/],
  ])('%j with %j is refused', (policy, requests, pattern) => expect(() => names(policy, requests)).toThrow(pattern));

  test("a namespace's lists replace the host's, one by one", () => {
    const policy = 'defaults = ["network.none"]\nrequire = ["resources.pids=5"]\n[namespace.a]\ndefaults = []';
    expect([names(policy, {}, { namespace: 'a' }), names(policy, {}, { namespace: 'b' })]).toEqual([
      'resources.pids=5',
      'network.none,resources.pids=5',
    ]);
  });
});

describe('pods', () => {
  function planned(spec, policy, origin = {}) {
    const pod = podOf(spec, origin);
    return plan(spec, requestsOf(spec, pod), { policy: policyOf(policy), host, pod });
  }

  test('a sandbox gets no grant, and nothing that would break its pod', () => {
    const spec = fixture('cri-sandbox');
    spec.annotations[REQUEST] = 'debug,network.none,resources.pids=1';
    const enforced = planned(spec, 'require = ["security.non-root"]').spec;
    expect(enforced.process.capabilities.bounding).not.toContain('CAP_SYS_PTRACE');
    expect([enforced.linux.namespaces, enforced.linux.resources.pids]).toEqual([spec.linux.namespaces, undefined]);
  });

  test('a workload does not escape require by posing as one', () => {
    const spec = { ...fixture('docker-default'), annotations: fixture('cri-sandbox').annotations };
    expect(() => planned(spec, 'require = ["security.non-root"]')).toThrow(/root on the host/);
  });

  test("only the keys of the engine at hand name a pod's namespace", () => {
    const id = 'a'.repeat(64);
    const forged = {
      'io.kubernetes.cri.sandbox-namespace': 'kube-system',
      'io.kubernetes.pod.namespace': 'kube-system',
    };
    const crio = {
      'io.kubernetes.cri-o.ContainerID': id,
      'io.kubernetes.cri-o.Labels': '{"io.kubernetes.pod.namespace":"shop"}',
    };
    const stored = { id, bundle: `/run/containers/storage/overlay-containers/${id}/userdata` };
    expect(podOf({ annotations: { ...forged, ...crio } }, stored).namespace).toBe('shop');
    expect(podOf({ annotations: forged }, stored)).toBeUndefined();
    expect(
      podOf({ annotations: forged }, { id, bundle: `/run/containerd/io.containerd.runtime.v2.task/moby/${id}` }),
    ).toBeUndefined();
  });
});

describe('lists of paths, capabilities and destinations', () => {
  const [DATA, LOGS] = ['security.fs-write=/data', 'security.fs-write=/logs'];

  test.each([
    ['', { annotation: `security.fs-read-only,${DATA}` }, `security.fs-read-only,${DATA}`],
    [`require = ["${DATA}"]`, { annotation: `${DATA}/db` }, `${DATA}/db`],
    [`require = ["${DATA}"]`, { annotation: 'security.fs-read-only' }, 'security.fs-read-only'],
    ['', { annotation: DATA, environment: LOGS }, DATA],
    ['', { annotation: 'security.fs-read-only', environment: LOGS }, 'security.fs-read-only'],
    ['require = ["security.fs-read-only"]', { environment: LOGS }, 'security.fs-read-only'],
    [`require = ["${DATA}"]`, { environment: `${DATA},${LOGS}` }, DATA],
    ['require = ["security.keep=chown+kill"]', { environment: 'security.keep=kill+setuid' }, 'security.keep=kill'],
    [
      'require = ["network.allow=*.a.test:1-500", "network.allow=10.0.0.0/8"]',
      { environment: 'network.allow=x.a.test network.allow=b.test network.allow=10.1.0.0/16:80' },
      'network.allow=10.1.0.0/16:80,network.allow=x.a.test:1-500',
    ],
    ['require = ["network.allow=a.test"]', { environment: 'network.allow=b.test' }, 'network.allow=none'],
    ['require = ["network.allow=a.test"]', { annotation: 'network.allow=none' }, 'network.allow=none'],
    ['', { annotation: 'security.keep=SETUID+cap_chown+chown' }, 'security.keep=chown+setuid'],
    [
      '[entitlement."a.db"]\nwrite-paths = ["/my data"]\nkeep-capabilities = []',
      { annotation: 'a.db' },
      'a.db,security.fs-write=/my%20data',
    ],
  ])('under %j, %j gives %s', (policy, requests, expected) => expect(names(policy, requests)).toBe(expected));

  test.each([
    [`require = ["${DATA}"]`, `${DATA},${LOGS}`, /looser than/],
    [`require = ["${DATA}"]`, `${DATA}base`, /looser than/],
    [`require = ["${DATA}"]`, `${DATA}/../etc`, /looser than/],
    ['require = ["security.fs-read-only"]', DATA, /looser than/],
    ['require = ["security.keep=chown"]', 'security.keep=chown+setuid', /looser than/],
    ['require = ["security.confined"]', 'security.service', /looser than/],
    ['require = ["network.user"]', 'network.server', /looser than/],
    ['require = ["network.allow=*.a.test"]', 'network.allow=a.test', /looser than/],
    ['require = ["network.allow=none"]', 'network.allow=a.test', /looser than/],
    ['', 'network.allow=none,network.allow=a.test', /leaves nothing to allow/],
    ['', 'security.fs-write=data', /must be absolute/],
    ['', 'security.fs-write=/', /the whole root/],
    ['', 'security.keep=chwon', /not a capability/],
  ])('under %j, %s is refused', (policy, annotation, pattern) => {
    expect(() => names(policy, { annotation })).toThrow(pattern);
  });
});
