import { expect, test, vi } from 'vitest';
import { amendUpdate } from '../../src/core/plan/amend-update.js';
import { plan } from '../../src/core/plan/plan.js';
import { recordOf } from '../../src/core/plan/record.js';
import { buildPolicy } from '../../src/core/policy/policy.js';
import { requestsOf } from '../../src/core/policy/requests.js';
import { TomlFile } from '../../src/core/policy/toml-file.js';
import { PodEvents } from '../../src/watcher/kubernetes/events.js';
import { enforced, host } from '../support/host.js';

const REQUEST = 'io.entitled-runc.entitlements';

/** The container `app` of a pod whose sandbox is process 7. `requests` are by the end of their key. */
function planned(requests, { policy = 'allow = ["debug"]', portStart, pid } = {}) {
  const annotations = Object.fromEntries(Object.entries(requests).map(([end, request]) => [REQUEST + end, request]));
  const joined = ['network', 'ipc'].map((type) => ({ type, path: `/proc/7/ns/${type}` }));
  const spec = {
    annotations,
    linux: { namespaces: [...joined, { type: 'pid', ...(pid && { path: `/proc/${pid}/ns/pid` }) }] },
  };
  const pod = { namespace: 'shop', container: 'app' };
  const circumstances = {
    policy: buildPolicy(new TomlFile(Buffer.from(policy), 'policy.toml')),
    host: { ...host, podPortStart: () => portStart },
    pod,
  };
  return plan(spec, requestsOf(spec, pod), circumstances);
}

test.each([
  [{ '': 'network.user' }, {}, true, 0],
  [{ '': 'network.user', '.other': 'network.none' }, {}, true, 0],
  [{}, { policy: 'defaults = ["network.user"]' }, true, 0],
  [{ '': 'network.user', '/other': 'network.server' }, { portStart: 0 }, false, 1],
  [{ '.app': 'network.user' }, {}, false, 1],
  [{ '.app': 'network.user' }, { portStart: 1024 }, false, 0],
])("with %j and %j, the pod's low ports are closed: %s", (requests, options, isClosed, warnings) => {
  const result = planned(requests, options);
  expect([Boolean(result.spec.linux.sysctl), result.warnings.length]).toEqual([isClosed, warnings]);
});

test("only a debug container with a target is spared its pod's annotation, and never the policy's require", () => {
  const requests = { '': 'host.processes.none,security.confined,network.none', '/app': 'debug' };
  const debugging = planned(requests, { pid: 9 });
  expect(debugging.entitlements.map(({ name }) => name).sort()).toEqual([
    'debug',
    'host.processes.none',
    'network.none',
  ]);
  expect(debugging.spec.linux.namespaces.at(-1).path).toBe('/proc/9/ns/pid');
  for (const pid of [7, undefined])
    expect(() => planned(requests, { pid })).toThrow(/debug conflicts with security.confined/);
  for (const own of [{}, { '': 'host.processes.none' }]) {
    expect(
      planned(own, { pid: 9, policy: 'require = ["host.processes.none"]' }).spec.linux.namespaces.at(-1).path,
    ).toBeUndefined();
  }
  for (const own of [{ '/app': 'debug' }, requests]) {
    expect(() => planned(own, { pid: 9, policy: 'allow = ["debug"]\nrequire = ["security.confined"]' })).toThrow(
      /conflicts/,
    );
  }
});

test('a container cannot have both keys', () => {
  expect(() => planned({ '.app': 'network.none', '/app': '' })).toThrow(/are both for one container/);
});

test("a refused grant is to be allowed for the pod's namespace alone", () => {
  expect(() => planned({ '': 'debug' }, { policy: '' })).toThrow(/under \[namespace.shop\] .*: allow = \["debug"\]$/);
});

test('a limit that is lowered towards a ceiling is held there, and one that is raised is refused', () => {
  const MB = 2 ** 20;
  const record = recordOf(enforced({}, 'resources.memory=64M,resources.cpus=0.5'), host);
  const limits = (megabytes, quota) => ({
    memory: { limit: megabytes * MB, swap: megabytes * MB },
    cpu: { quota, period: 100_000 },
  });
  const amended = (update) =>
    amendUpdate(update, { record }, { authored: limits(200, 200_000), live: () => ({}), host });
  expect([amended(limits(100, 100_000)), amended(limits(32, 20_000))]).toEqual([
    limits(64, 50_000),
    limits(32, 20_000),
  ]);
  for (const update of [limits(201, 20_000), limits(32, 200_001)])
    expect(() => amended(update)).toThrow(/past the container's ceiling/);
});

test('events are bounded for a pod and for the node, and start again after ten minutes', ({ onTestFinished }) => {
  vi.useFakeTimers();
  onTestFinished(() => vi.useRealTimers());
  const sent = [];
  const events = new PodEvents({ send: async (_, __, event) => sent.push(event) }, () => {});
  const flood = (name) => {
    for (let index = 0; index < 100; index++)
      events.tell({ namespace: 'shop', name, container: 'app' }, name, {
        type: 'denial',
        count: 1,
        message: `\n${index >> 1}`,
      });
  };
  flood('a');
  expect(new Set(sent.map(({ message }) => message)).size).toBe(20);
  expect([sent.length, sent[0].message, sent[19].message]).toEqual([
    20,
    'container app: \\u000a0',
    expect.stringContaining('entitle events'),
  ]);
  for (let index = 0; index < 100; index++) flood(`pod-${index}`);
  // Beyond the node's 600, each of the other 71 pods still gets its first.
  expect(sent).toHaveLength(671);
  vi.advanceTimersByTime(600_001);
  flood('a');
  expect(sent).toHaveLength(691);
});
