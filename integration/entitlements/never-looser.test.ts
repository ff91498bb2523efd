// What the kernel reports of a container, with and without each restriction, and level by level.
import { mkdirSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { ALLOW_ALL, inUserNamespace, makeBundle } from '../harness/bundle.mjs';
import { CONTAINERS, needing } from '../harness/needs.mjs';
import { RUNTIME, run, WRAPPER } from '../harness/programs.mjs';
import { bind } from '../harness/specs.mjs';

const RESTRICTIONS = [
  ...['network.none', 'network.user', 'network.server', 'security.confined', 'security.service', 'security.keep=kill'],
  ...['security.fs-read-only', 'security.fs-write=/srv', 'security.fs-no-new-programs', 'security.non-root'],
  ...['host.devices.view', 'host.processes.none', 'host.mounts.safe', 'engine.api=none'],
  ...['resources.memory=1G', 'resources.cpus=1', 'resources.pids=1000', 'resources.open-files=2000'],
];
const LEVELS = [
  ['network.none', 'network.user', 'network.server', 'network.proxy', 'network.admin'],
  ['security.confined', 'security.view', 'security.admin'],
  // security.view grants what security.service forbids: reading any file as a user other than root.
  ['security.confined', 'security.service', 'security.admin'],
  ['host.devices.none', 'host.devices.view', 'host.devices.mount', 'host.devices.admin'],
  ['security.fs-no-new-programs', 'security.fs-read-only'],
];
const STEPS = LEVELS.flatMap((levels) => levels.slice(1).map((looser, index) => [levels[index], looser]));

const REPORT = `cat /proc/self/mountinfo /proc/self/limits /proc/self/status
  cat /sys/fs/cgroup/devices/devices.list 2>/dev/null | sed 's/^/rule /'
  find /dev -type c -o -type b | sed 's/^/node /'`;

/** A host whose volume is mounted nosuid, nodev and noexec, and whose caller has a low soft limit. */
const HOST = 'mount -t tmpfs -o nosuid,nodev,noexec volume "$0"; ulimit -Sn 300; exec "$@"';

async function report(request, { userns, volumes = true }) {
  const edit = (spec, home) => {
    mkdirSync(`${home}/volume`);
    spec.process.rlimits = [];
    if (volumes)
      spec.mounts.push(
        bind(`${home}/volume`, '/inherits'),
        bind(`${home}/volume`, '/told', 'nosuid', 'nodev', 'noexec'),
      );
  };
  const uid = request === 'security.non-root' && !userns ? 1000 : 0;
  const bundle = makeBundle({ request, policy: ALLOW_ALL, uid, edit, args: ['sh', '-c', REPORT] });
  if (userns) await inUserNamespace(bundle);
  const command = [request ? WRAPPER : RUNTIME, '--root', bundle.root, 'run', '-b', bundle.folder, bundle.id];
  const { stdout, stderr } = await run(['unshare', '--mount', 'sh', '-ec', HOST, `${bundle.home}/volume`, ...command], {
    env: bundle.env,
  });
  const all = (pattern) => [...stdout.matchAll(pattern)].map(([, ...groups]) => groups);
  const amount = (text) => (text === 'unlimited' ? Number.POSITIVE_INFINITY : Number(text));
  const seen = {
    mounts: Object.fromEntries(
      all(/^\d+ \d+ \S+ \S+ (\S+) (\S+)/gm).map(([point, flags]) => [point, flags.split(',')]),
    ),
    limits: all(/^(Max [a-z ]+?) +(\d+|unlimited) +(\d+|unlimited)/gm).map(([name, ...both]) => [
      name,
      both.map(amount),
    ]),
    capabilities: all(/^(Cap\w+):\s+(\w+)/gm).map(([set, mask]) => [set, BigInt(`0x${mask}`)]),
    walls: all(/^(NoNewPrivs|Seccomp):\s+(\d)/gm),
    devices: all(/^(?:rule|node) (.*)/gm).flat(),
  };
  expect([seen.limits.length > 10, seen.capabilities.length, '/proc' in seen.mounts], stderr).toEqual([true, 5, true]);
  return seen;
}

/** Each way in which `tight` gives more than `loose`. */
function gains(tight, loose) {
  const flagsAt = ({ mounts }, path) =>
    mounts[
      Object.keys(mounts)
        .filter((top) => `${path}/`.startsWith(top.replace(/\/?$/, '/')))
        .sort()
        .at(-1)
    ];
  // A mask is a device node of /dev or an empty tmpfs, with the flags of those.
  const points = Object.keys({ ...tight.mounts, ...loose.mounts }).filter((path) => !/^\/(?:proc|sys)\/./.test(path));
  const lost = (path, flag) => flagsAt(loose, path).includes(flag) && !flagsAt(tight, path).includes(flag);
  const isCovered = (device) => loose.devices.includes(device) || loose.devices.includes('a *:* rwm');
  return [
    ...points.flatMap((path) =>
      ['ro', 'nosuid', 'nodev', 'noexec'].filter((flag) => lost(path, flag)).map((flag) => `${path} is not ${flag}`),
    ),
    ...tight.limits.filter(([, both], row) => both.some((one, at) => one > loose.limits[row][1][at])),
    ...tight.capabilities.filter(([, mask], row) => mask & ~loose.capabilities[row][1]),
    ...tight.walls.filter(([, level], row) => level < loose.walls[row][1]),
    ...tight.devices.filter((device) => !isCovered(device)),
  ];
}

needing(CONTAINERS, 'unshare')('what the kernel reports', () => {
  test('the comparison sees what a grant adds', async () => {
    const [granted, plain] = [await report('host.devices.admin', {}), await report('', {})];
    expect(gains(granted, plain).join(' ')).toMatch(/\/sys is not ro.*CapBnd/);
  });

  describe.each([false, true])('in a user namespace: %s', (userns) => {
    let plain;
    test.each(RESTRICTIONS)('%s gives nothing that the container lacked', async (request) => {
      plain ??= await report('', { userns });
      expect(gains(await report(request, { userns }), plain)).toEqual([]);
    });
  });

  test.each(STEPS)('%s gives nothing that %s does not', async (tighter, looser) => {
    const options = { volumes: tighter !== 'host.devices.none' };
    expect(gains(await report(tighter, options), await report(looser, options))).toEqual([]);
  });
});
