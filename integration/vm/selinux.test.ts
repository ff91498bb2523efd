// Containers under an enforcing SELinux policy, which is the tests' own.
import { beforeAll, expect, test } from 'vitest';
import { needing } from '../harness/needs.mjs';
import { must, PROJECT } from '../harness/programs.mjs';
import { bind } from '../harness/specs.mjs';
import { boot, bundle, GUEST } from './guest.mjs';

const [PROCESS, FILES] = ['system_u:system_r:container_t:s0', 'system_u:object_r:container_file_t:s0'];
const RUNTIMES = ['runc', 'crun'];
const HARDENED = 'security.service,network.allow=none,security.fs-write=/srv,security.fs-exec=/bin/busybox';
const WRITES =
  'for to in /tmp /run /run/lock /srv /etc /of-host; do touch $to/new 2>&- && rm $to/new && echo $to; done';

/** An engine mounts the root with the container's label, and leaves a host's folder as it is. */
const ENFORCE = `mount -t selinuxfs selinux /sys/fs/selinux; dd if=/policy of=/sys/fs/selinux/load bs=1M 2>&-
  mkdir -p /labelled /of-host; mount -t tmpfs -o context=${FILES} root /labelled; cp -a /rootfs/. /labelled
  mkdir -p /labelled/srv /labelled/run/lock; chmod 1777 /labelled/run/lock; echo 1 >/sys/fs/selinux/enforce; cat /sys/fs/selinux/enforce`;

function running(runtime, request, script, label = PROCESS) {
  const edit = (spec) => {
    Object.assign(spec.process, { selinuxLabel: label, apparmorProfile: undefined });
    [spec.root.path, spec.linux.mountLabel] = ['/labelled', FILES];
    spec.mounts.push(bind('/of-host', '/of-host'));
  };
  return `${bundle({ request, edit, args: ['sh', '-c', script] })}
    ENTITLED_RUNC_ALLOW='host.*' ENTITLED_RUNC_RUNTIME=${runtime} entitled-runc run one 2>&1 | grep -v 'is busybox'`;
}

let said;

needing(GUEST, 'secilc')('an enforcing SELinux policy', () => {
  beforeAll(async () => {
    const label = "tr -d '\\0' </proc/self/attr/current; echo";
    const signal = 'kill -0 1 2>&- && echo signalled';
    const steps = {
      enforce: ENFORCE,
      open: running('runc', '', `${label}; ${WRITES}`),
      ...Object.fromEntries(RUNTIMES.map((name) => [name, running(name, HARDENED, `${label}; ${WRITES}`)])),
      grant: running('runc', 'host.processes.admin', `${label}; ${signal}`),
      unlabelled: running('runc', 'host.processes.admin', signal, ''),
      doctor: 'entitle doctor | grep -i -A2 -E "apparmor|selinux"',
    };
    const compile = (root) =>
      must(['secilc', '-c', '31', '-o', `${root}/policy`, '-f', '/dev/null', `${PROJECT}/integration/vm/selinux.cil`]);
    said = await boot({}, steps, compile, 'security=selinux enforcing=0');
  });

  test("keeps a container from the host's files", () => {
    expect([said.enforce, said.open]).toEqual(['1', `${PROCESS}\n/tmp\n/run\n/run/lock\n/srv\n/etc`]);
  });

  test.each(RUNTIMES)('lets it write to our mounts under %s, with its label unchanged', (runtime) => {
    expect(said[runtime]).toBe(`${PROCESS}\n/tmp\n/run\n/run/lock\n/srv`);
  });

  test('holds against a grant, which says so', () => {
    expect(said.grant).toMatch(new RegExp(`the SELinux type container_t still keeps .* label=disable.*\n${PROCESS}$`));
    expect(said.unlabelled).toBe('signalled');
  });

  test('is not advised against by doctor', () => {
    expect(said.doctor).toMatch(/SELinux is enforcing/);
    expect(said.doctor).not.toContain('security=apparmor');
  });
});
