import { expect, test } from 'vitest';
import { eventFrom, fromRoot, lineOf } from '../../src/watcher/rootless/messages.js';
import { userOfCgroup } from '../../src/watcher/rootless/owners.js';

const ID = 'a'.repeat(64);
const of = (uid) => `/user.slice/user-${uid}.slice/user@${uid}.service`;

test.each([
  [`${of(1000)}/user.slice/libpod-${ID}.scope/container`, 1000],
  [`${of(1000)}/user.slice/docker-${ID}.scope`, 1000],
  [`${of(1000)}/app.slice/web.service/libpod-payload-${ID}`, 1000],
  [`${of(1000)}${of(1001)}/libpod-${ID}.scope`, 1000],
  [`${of(1000)}/user.slice/libpod-conmon-${ID}.scope`, undefined],
  [`${of(1000)}/app.slice/terminal.scope`, undefined],
  [`${of(0)}/libpod-${ID}.scope`, undefined],
  [`/system.slice/docker-${ID}.scope${of(1000)}/libpod-${ID}.scope`, undefined],
  [`/docker/${ID}${of(1000)}/libpod-${ID}.scope`, undefined],
])('the cgroup %s is handed to the user %s', (path, user) => expect(userOfCgroup(path)).toBe(user));

test("a user's event keeps no field that could pass it off as root's or a pod's", () => {
  const given = {
    type: 'denial',
    user: 0,
    pod: { namespace: 'a' },
    level: 'x',
    time: 'x',
    count: -5,
    message: 'm'.repeat(5000),
    use: { kind: 'made-up' },
  };
  const [source, body] = JSON.parse(JSON.stringify(eventFrom(1000, given)));
  expect(source).toEqual({ engine: '', workload: '', container: '', containerId: '', image: '', user: 1000 });
  expect(body).toEqual({ type: 'denial', count: 0, message: 'm'.repeat(1000) });
  for (const other of [{ type: 'change' }, null, 'denial', [[]]]) expect(eventFrom(1000, other)).toBeUndefined();
});

test("the probe's events arrive as they were", () => {
  const message = {
    cgroup: '1',
    event: { args: [0n, 2n ** 64n - 1n], messages: [Buffer.of(1, 2)], path: '{"bigint":"1"}\n' },
  };
  expect(fromRoot(lineOf(message))).toEqual(message);
});
