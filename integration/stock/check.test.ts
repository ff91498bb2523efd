// "check" on a run command finds what it finds in the container that the command starts.
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { IMAGE } from '../harness/engines.mjs';
import { needing } from '../harness/needs.mjs';
import { PRIVATE_HOST } from '../harness/private-host.mjs';
import { REQUEST } from '../harness/specs.mjs';
import { userHost } from '../harness/user-host.mjs';

/** Flags, and the findings that they must add to or take from those of a bare command. */
const BOTH = [
  ['', ''],
  ['-v /srv:/m:rshared', '+shared-propagation'],
  ['--mount type=bind,src=/srv,dst=/m,bind-propagation=shared', '+shared-propagation'],
  ['-v /srv:/m:ro,rslave --tmpfs /cache', ''],
  ["--device-cgroup-rule 'c 189:* rmw'", '+host-devices'],
  ['--device /dev/kmsg', '+host-devices'],
  ['--device /dev/kmsg:/dev/log:r', ''],
  ['-v etc:/e:ro', '+sensitive-mount'],
  [
    '--mount src=usr,dst=/u,type=volume,volume-opt=type=none,volume-opt=o=bind,volume-opt=device=/usr',
    '+sensitive-mount',
  ],
  ['-v /etc/os-release:/r:ro -v plain:/p', ''],
  ['--volumes-from lender', '+sensitive-mount'],
  ['-v /run/docker.sock:/engine', '+engine-socket'],
  ['--cap-add net_admin --cap-add sys_time --cap-drop chown', '+added-capabilities'],
  ['--cap-drop all --read-only --user 1000:1000', '-root-user -writable-root'],
  ['--user root --read-only=false --security-opt no-new-privileges=false', ''],
  ['--security-opt no-new-privileges -m 64m', '-no-memory-limit -new-privileges'],
  ['--security-opt seccomp=unconfined', '+no-seccomp'],
  ['--security-opt seccomp=/root/open.json', '+no-seccomp'],
  ['--network host --pid host', '+host-network +host-pid'],
  ['--ipc host --uts host', '+host-ipc +host-uts'],
  ['--network container:lender', '+host-network'],
  ['--pid container:lender', ''],
];
const FLAGS = {
  docker: [
    ...BOTH,
    ['--cap-add sys_admin --security-opt systempaths=unconfined', '+privileged +added-capabilities'],
    ['--use-api-socket', '+engine-socket'],
    ['--pids-limit 50', '-no-pids-limit'],
    ['--pids-limit -1', ''],
  ],
  podman: [
    ...BOTH,
    ['--cap-add sys_admin --security-opt unmask=ALL', '+privileged +added-capabilities'],
    ['--pids-limit -1', '+no-pids-limit'],
    ['--uidmap 0:100000:65536', '-root-user'],
  ],
};

let host;
const findings = async (line) => {
  const { stdout, stderr } = await host.run(['sh', '-c', `entitle check --json ${line}`]);
  const { findings, error } = JSON.parse(stdout || '{}');
  // Whether AppArmor is on is a fact of the host, which a command does not tell.
  return findings?.map(({ id }) => id).filter((id) => id !== 'no-apparmor') ?? [error, stderr];
};

needing(PRIVATE_HOST, 'new-clients')('check', () => {
  beforeAll(async () => {
    host = await userHost({ withPodman: true });
    await host.useNewClients();
    host.write('/root/open.json', '{"defaultAction": "SCMP_ACT_ALLOW"}');
  });
  afterAll(() => host?.stop());

  test('a request counts only in a command that names the wrapper', async () => {
    const asking = `--annotation ${REQUEST}=security.fs-read-only ${IMAGE}`;
    const isWritable = async (line) => (await findings(line)).includes('writable-root');
    const lines = [`-- docker run ${asking}`, `-- docker run --runtime entitled-runc ${asking}`];
    expect([await isWritable(lines[0]), await isWritable(lines[1])]).toEqual([true, false]);
  });

  test('ps marks a request in a label as not enforced', async () => {
    const flags = ['--name=labelled', '--runtime=entitled-runc', `--label=${REQUEST}=security.fs-read-only`];
    await host.docker('run', ...flags, IMAGE, 'touch', '/etc/new');
    const { stdout, exitCode } = await host.run(['entitle', 'ps']);
    await host.docker('rm', 'labelled');
    expect([stdout, exitCode]).toEqual([expect.stringMatching(/labelled +exited +NOT ENFORCED\n.*in a label/), 1]);
  });

  describe.each(Object.keys(FLAGS))('under %s', (engine) => {
    const run = () => `${engine} run -d --stop-signal KILL --cgroup-parent ${host.cgroup}`;
    let bare;
    beforeAll(async () => {
      await host.must([engine, 'volume', 'create', '-o', 'type=none', '-o', 'o=bind', '-o', 'device=/etc', 'etc']);
      await host.must(['sh', '-c', `${run()} --name lender --network host -v /etc:/lent:ro ${IMAGE}`]);
      bare = await findings(`-- ${run()} ${IMAGE}`);
    });

    test.concurrent.each(FLAGS[engine])('agrees on a command and its container: %s', async (flags, changes) => {
      const ofCommand = await findings(`-- ${run()} ${flags} ${IMAGE}`);
      const id = await host.must(['sh', '-c', `${run()} ${flags} ${IMAGE}`]);
      const running = await findings(`--container ${id}`);
      await host.must([engine, 'stop', id]);
      expect({ running, exited: await findings(`--container ${id}`) }).toEqual({
        running: ofCommand,
        exited: ofCommand,
      });
      const differences = [
        ...ofCommand.filter((one) => !bare.includes(one)).map((one) => `+${one}`),
        ...bare.filter((one) => !ofCommand.includes(one)).map((one) => `-${one}`),
      ];
      expect(differences.join(' ')).toBe(changes);
    });
  });
});
