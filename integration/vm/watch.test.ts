// The watcher on an older kernel, which has no tracepoint for capabilities, with cgroup v2 alone and AppArmor.
import { beforeAll, expect, test } from 'vitest';
import { needing } from '../harness/needs.mjs';
import { PROBE } from '../harness/watcher.mjs';
import { boot, bundle, GUEST } from './guest.mjs';

const FILES = {
  '/etc/entitled-runc/policy.toml': 'allow = ["*"]',
  '/etc/entitled-runc/apparmor/sealed.toml': '[Filesystem]\nReadOnlyPaths = ["/etc/**"]',
};
const SCRIPT = 'chown 5 /srv; mkdir /var/own; chroot / true; probe write:/etc/new; sleep 2';

const STEPS = {
  start:
    'entitle watch >/run/watch.log 2>&1 & echo $! >/run/watch.pid; until grep -q . /run/watch.log; do sleep 1; done; cat /run/watch.log',
  plain: `${bundle({ args: ['sh', '-c', SCRIPT] })} runc run plain >/dev/null; entitle history plain --json`,
  held: `rm /rootfs/etc/new; ${bundle({ request: 'security.keep=chown,apparmor.profile=sealed', args: ['sh', '-c', SCRIPT] })}
    ENTITLED_RUNC_RUNTIME=crun entitled-runc run held >/dev/null 2>&1; entitle why --container held --json`,
  kprobe: `kill $(cat /run/watch.pid); while [ -e /run/entitled-runc/refused ]; do sleep 1; done; rmdir /rootfs/var/own; chown 0 /rootfs/srv
    entitle watch --hook kprobe >/run/kprobe.log 2>&1 & until grep -q . /run/kprobe.log; do sleep 1; done
    ${bundle({ args: ['sh', '-c', SCRIPT] })} runc run probed >/dev/null; entitle history probed --json`,
};

let said;

needing(GUEST, PROBE)('the watcher in the guest', () => {
  beforeAll(async () => {
    said = await boot(FILES, STEPS);
  });

  test('hooks the function in place of the tracepoint', () => {
    expect(JSON.parse(said.start)).toMatchObject({
      msg: 'watching',
      hook: process.env.TEST_KERNEL ? expect.any(String) : 'fexit',
    });
  });

  test.each(['plain', 'kprobe'])('records the capabilities and folders of a container (%s)', (step) => {
    const used = JSON.parse(said[step]).histories?.[0].entries.filter(
      ({ kind }) => kind === 'capability' || kind === 'write',
    );
    expect(used?.map(({ subject }) => subject).sort(), said[step]).toEqual([
      '/etc',
      '/srv',
      '/var/own',
      'CAP_CHOWN',
      'CAP_SYS_CHROOT',
    ]);
  });

  test("names a capability and a host's AppArmor file afterwards, under crun", () => {
    expect(JSON.parse(said.held).denials, said.held).toMatchObject([
      { program: 'chroot', by: ['security.keep=chown'] },
      { tried: 'write to /etc/new', by: ['apparmor.profile=sealed'] },
    ]);
  });
});
