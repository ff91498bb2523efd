// network.allow on a host with cgroup v2 alone and AppArmor, and under crun.

import { beforeAll, expect, test } from 'vitest';
import { needing } from '../harness/needs.mjs';
import { answers, bind } from '../harness/specs.mjs';
import { PROBE } from '../harness/watcher.mjs';
import { ADDRESSES, at, RESOLVER, WIRING } from '../world/world.mjs';
import { boot, bundle, GUEST } from './guest.mjs';

const TARGETS = ['registry.test:443', 'six.test:443', 'other.test:443', `${at(12)}:443`];
const LIST = 'network.allow=registry.test:443,network.allow=six.test';

// busybox's shell prefers its own ip, which knows no namespaces.
const NETWORK = `ip() { /usr/bin/ip "$@"; }; echo 0 >/proc/sys/net/ipv6/conf/default/accept_dad; ${WIRING}
  ip netns add pod; ip link add pod0 type veth peer name eth0 netns pod; ip link set pod0 up
  ip address add 10.97.0.1/24 dev pod0; ip address add 2001:db8:2::1/64 dev pod0 nodad
  ip -n pod link set lo up; ip -n pod link set eth0 up
  ip -n pod address add 10.97.0.2/24 dev eth0; ip -n pod address add 2001:db8:2::2/64 dev eth0 nodad
  ip -n pod route add default via 10.97.0.1; ip -n pod route add default via 2001:db8:2::1
  /usr/bin/nsenter --net=/run/netns/world node /app/integration/world/servers.mjs /run/queries ${ADDRESSES.join(' ')} >/dev/null &
  until [ -e /run/queries ]; do sleep 1; done`;

function edit(spec) {
  spec.linux.namespaces.find(({ type }) => type === 'network').path = '/run/netns/pod';
  spec.mounts.push(bind('/etc/pod-resolv.conf', '/etc/resolv.conf'));
}

const reaching = (runtime, request) => `export ENTITLED_RUNC_RUNTIME=${runtime}
  ${bundle({ request, edit, args: ['sh', '-c', `reach ${TARGETS.join(' ')} >/dev/shm/first; exec sleep 1000`] })}
  entitled-runc run -d held >log 2>&1 || cat log
  entitled-runc exec held sh -c 'until [ -s /dev/shm/first ]; do sleep 1; done; sed s/^/first-/ /dev/shm/first; reach ${TARGETS.join(' ')}'
  entitled-runc delete --force held; /usr/bin/nsenter --net=/run/netns/pod nft list tables`;

/** It is tested here, where the guest has a network. */
const LIGHT = `entitle watch --light >/run/light.log 2>&1 & until grep -q . /run/light.log; do sleep 1; done
  ${bundle({ request: 'security.fs-no-new-programs', edit, args: ['sh', '-c', `reach ${TARGETS.slice(0, 2).join(' ')}; chroot / true; cp /bin/busybox /tmp/true; /tmp/true; sleep 2`] })}
  entitled-runc run light >/dev/null 2>&1; entitle history light --json`;

let said;

needing(GUEST, PROBE)('network.allow on a kernel with cgroup v2 and AppArmor', () => {
  beforeAll(async () => {
    const steps = {
      network: NETWORK,
      open: reaching('runc', ''),
      runc: reaching('runc', LIST),
      crun: reaching('crun', LIST),
      light: LIGHT,
    };
    said = await boot({ '/etc/pod-resolv.conf': `nameserver ${RESOLVER}\noptions timeout:20\n` }, steps);
  });

  test.each([
    ['open', [at(10), '2001:db8:1::10', at(12), at(12)]],
    ['runc', [at(10), '2001:db8:1::10', 'unknown', 'refused']],
    ['crun', [at(10), '2001:db8:1::10', 'unknown', 'refused']],
  ])('%s: the first process and an exec reach %j, and no rule is left', (step, reached) => {
    expect(Object.values(answers(said[step])), said.network + said[step]).toEqual([...reached, ...reached]);
    expect(said[step]).not.toContain('table');
  });

  test('the light watcher sees destinations by name, a capability and a refused program on an older kernel', () => {
    const seen = JSON.parse(said.light).histories?.[0].entries.map(
      ({ subject, isDenied }) => `${subject}${isDenied ? ' denied' : ''}`,
    );
    expect(seen, said.light).toEqual(
      expect.arrayContaining([...TARGETS.slice(0, 2), 'CAP_SYS_CHROOT', '/tmp/true denied']),
    );
  });
});
