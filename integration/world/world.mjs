// Gives a private host a network beyond it, in a namespace of its own, and an image with clients for that.
import { readFileSync } from 'node:fs';
import { imageArchive } from '../harness/engines.mjs';
import { must, PROJECT } from '../harness/programs.mjs';
import { GO_ENV, rootPath } from '../harness/roots.mjs';

const HERE = `${PROJECT}/integration/world`;
export const WORLD = ['go', 'openssl'];
export const CLIENTS = 'localhost/clients:1';
export const RESOLVER = '198.51.100.53';
/** A resolver that sends every name to .12. */
export const LIAR = '198.51.100.58';
export const at = (last) => `198.51.100.${last}`;
/** As nft lists an address that a name has opened. */
export const asListed = (last) => `0xc63364${last.toString(16).padStart(2, '0')}`;
export const ADDRESSES = [10, 11, 12, 13, 14, 15, 16, 17, 18, 19, 53]
  .map(at)
  .concat('2001:db8:1::10', '2001:db8:1::11', '2001:db8:1::53');

/** The web servers, the resolvers that misbehave, and at .57 a host without one. */
const MORE = [...[20, 21, 54, 55, 56, 57, 58].map(at), '2001:db8:1::20'];

export const WIRING = `ip netns add world
  ip link add outward type veth peer name inward netns world
  ip address add 198.51.100.1/24 dev outward; ip address add 2001:db8:1::1/64 dev outward nodad; ip link set outward up
  echo 1 >/proc/sys/net/ipv4/ip_forward; echo 1 >/proc/sys/net/ipv6/conf/all/forwarding
  ip -n world link set lo up; ip -n world link set inward up
  ${[...ADDRESSES, ...MORE].map((one) => `ip -n world address add ${one}${one.includes(':') ? '/64 nodad' : '/24'} dev inward`).join('\n')}
  ip -n world route add default via 198.51.100.1; ip -n world route add default via 2001:db8:1::1`;

/** Returns a function that gives every query that has reached the world's resolver. */
export async function startWorld(host) {
  const log = `${host.folder}/queries`;
  // A link-local address is unusable while it is checked for a duplicate.
  await host.must(['sh', '-ec', `echo 0 >/proc/sys/net/ipv6/conf/default/accept_dad\n${WIRING}`]);
  host.write('/etc/resolv.conf', `nameserver ${RESOLVER}\nsearch empty.test corp.test\n`);
  await must([
    'sh',
    '-c',
    'openssl req -x509 -nodes -newkey ec -pkeyopt ec_paramgen_curve:P-256 -subj /CN=shared.test -keyout - >"$0"',
    `${log}.pem`,
  ]);
  const inWorld = ['nsenter', '--net=/run/netns/world'];
  await host.daemon([...inWorld, 'node', `${HERE}/servers.mjs`, log, ...ADDRESSES, ...MORE], ['test', '-e', log]);
  return () => readFileSync(log, 'utf8');
}

/** An archive of the test image with the programs reach-glibc, reach-musl and reach-go. */
export async function clientsArchive(host) {
  const root = `${host.folder}/clients`;
  await must(['cp', '-a', process.env.TEST_ROOTFS, root]);
  await Promise.all([
    host.must(['gcc', '-static', '-o', `${root}/bin/reach-glibc`, `${HERE}/reach.c`]),
    host.must(['musl-gcc', '-static', '-o', `${root}/bin/reach-musl`, `${HERE}/reach.c`]),
    must(['go', 'build', '-o', `${root}/bin/reach-go`, `${HERE}/reach.go`], { env: GO_ENV }),
  ]);
  await must(['ln', '-s', 'reach-glibc', `${root}/bin/reach`]);
  return imageArchive(host, root, CLIENTS);
}

/** The flags that give a container Debian's curl and Python, and this folder. */
export const WITH_DEBIAN = [
  ...['usr:/usr', 'usr/lib:/lib', 'usr/lib64:/lib64'].map((mount) => `${rootPath('services')}/${mount}`),
  `${HERE}:/world`,
].flatMap((mount) => ['-v', `${mount}:ro`]);
