import { writeRange } from '../../edits/egress/address.js';
import type { Destination } from '../../edits/egress/destination.js';
import { writePorts } from '../../edits/egress/destination.js';
import { quote, Refusal } from '../../oci/refusal.js';

// One container's nftables table. It knows the container's packets by their socket's cgroup, and so binds no other
// container in the namespace, nor the sidecar.

export interface Cgroup {
  /** Below /sys/fs/cgroup. */
  folder: string;
  /** How deep in the hierarchy it may be. */
  levels: number[];
}

/** One of the resolver's sockets, on localhost. */
export interface Listener {
  family: 4 | 6;
  protocol: 'udp' | 'tcp';
  port: number;
}

const FAMILIES = [4, 6] as const;
const IP = { 4: 'ip', 6: 'ip6' };
/** Docker's own resolver. It also listens on a random port there, and would answer any name. */
const DOCKER_RESOLVER = '127.0.0.11';
const DNS = 'meta l4proto { tcp, udp } th dport 53';
/** Without raw sockets, every other TCP segment belongs to a connection that was let through. */
const NOT_OPENING = 'tcp flags & (syn | ack) != syn';

/** The kernel sends these from sockets of its own, which count for the cgroup that made the namespace. */
const HOUSEKEEPING = [
  'icmp type { destination-unreachable, time-exceeded, parameter-problem } accept',
  'icmpv6 type { 1-4, 130-136, 143 } accept',
  'meta l4proto igmp accept',
];

/** The set of addresses that names with these ports have led to. */
export const setFor = (family: 4 | 6, ports: Destination['ports']) => `open${family}_${ports?.join('_') ?? 'any'}`;
export const REFUSED_SETS = FAMILIES.map((family) => `refused${family}`);

const toPorts = ({ ports }: Destination) =>
  ports ? ` meta l4proto { tcp, udp, sctp } th dport ${writePorts(ports)}` : '';
const chain = (name: string, ...rules: (string | string[])[]) => `chain ${name} {\n${rules.flat().join('\n')}\n}`;

function sets(named: readonly Destination[]): string[] {
  return FAMILIES.flatMap((family) => [
    ...new Set(named.map(({ ports }) => `set ${setFor(family, ports)} { type ipv${family}_addr; }`)),
    `set refused${family} { type ipv${family}_addr . inet_proto . inet_service; flags dynamic; size 256; }`,
  ]);
}

type Mine = (then: string) => string[];

/** Sends every query to the sidecar, whichever server it was meant for. */
function redirectingChains(mine: Mine, listeners: readonly Listener[]): string[] {
  const redirects = listeners.map(
    ({ family, protocol, port }) => `meta nfproto ipv${family} ${protocol} dport 53 redirect to :${port}`,
  );
  return [
    chain('redirect_dns', redirects),
    chain(
      'catch_dns',
      'type nat hook output priority -150;',
      mine('jump redirect_dns').map((rule) => `${DNS} ${rule}`),
    ),
  ];
}

function allowedRules(list: readonly Destination[]): string[] {
  const rules = list.flatMap((one) => {
    const { place, ports } = one;
    if (typeof place !== 'string') return `${IP[place.family]} daddr ${writeRange(place)}${toPorts(one)} accept`;
    return FAMILIES.map((family) => `${IP[family]} daddr @${setFor(family, ports)}${toPorts(one)} accept`);
  });
  return [...new Set(rules), `ip daddr ${DOCKER_RESOLVER} goto note`, 'oif "lo" accept'];
}

export interface Table {
  name: string;
  cgroup: Cgroup;
  list: readonly Destination[];
  /** Empty where there is no sidecar. */
  listeners: readonly Listener[];
  /** Whether the container made the namespace, so that no mesh or VPN there relies on tracking its connections. */
  isOwnNamespace: boolean;
}

export function rulesText({ name, cgroup, list, listeners, isOwnNamespace }: Table): string {
  if (!/^[\w/.:@+=,-]+$/.test(cgroup.folder)) {
    throw new Refusal(
      `a rule cannot name the cgroup ${quote(cgroup.folder)}. Use letters, digits, "-", "_" and "." in it`,
    );
  }
  const mine: Mine = (then) =>
    cgroup.levels.map((level) => `socket cgroupv2 level ${level} "${cgroup.folder}" ${then}`);
  const [first] = listeners;
  const toSidecar = listeners.map(
    ({ family, protocol, port }) =>
      `${IP[family]} daddr ${family === 4 ? '127.0.0.1' : '::1'} ${protocol} dport ${port}`,
  );
  const noted = FAMILIES.map(
    (family) =>
      `meta l4proto { tcp, udp, sctp } add @refused${family} { ${IP[family]} daddr . meta l4proto . th dport }`,
  );
  const parts = [
    ...sets(list.filter(({ place }) => typeof place === 'string')),
    // A reset ends a connect() at once, which an ICMP error does not.
    chain('refuse', 'meta l4proto tcp reject with tcp reset', 'reject with icmpx type admin-prohibited'),
    chain('note', noted, 'goto refuse'),
    chain('allowed', allowedRules(list)),

    // TCP is judged before any NAT, so that a mesh's redirect to localhost does not pass for localhost.
    chain(
      'mine_first',
      // Or the container could answer the sidecar in the resolver's name, and so open any address.
      first ? 'oif "lo" meta l4proto { tcp, udp } th sport 53 goto refuse' : [],
      `ip saddr ${DOCKER_RESOLVER} goto refuse`,
      // In a zone of their own, the container's queries are never taken for the sidecar's with the same ports.
      first ? `${DNS} ct original zone set ${first.port} accept` : [],
      'meta l4proto != tcp accept',
      `${NOT_OPENING} accept`,
      'jump allowed',
      'goto note',
    ),
    chain(
      'first',
      'type filter hook output priority raw;',
      // These rules need no tracking for TCP, and it would cost a tenth of the rate of connections.
      isOwnNamespace ? 'tcp sport >= 32768 tcp dport != 53 oif != "lo" notrack' : [],
      `tcp sport != 53 tcp dport != 53 ${NOT_OPENING} accept`,
      mine('jump mine_first'),
    ),
    ...(isOwnNamespace
      ? [
          chain(
            'incoming',
            'type filter hook prerouting priority raw;',
            'tcp dport >= 32768 tcp sport != 53 iif != "lo" notrack',
          ),
        ]
      : []),
    ...(first ? redirectingChains(mine, listeners) : []),

    // Anything else is judged once it is known whether it is a reply. What another's NAT has redirected is refused.
    chain(
      'mine_last',
      // A query that no redirect caught must not leave.
      first ? `${DNS} goto refuse` : [],
      'meta l4proto tcp accept',
      'ct direction reply accept',
      toSidecar.map((match) => `${match} accept`),
      'ct status dnat goto refuse',
      'jump allowed',
      HOUSEKEEPING,
      'goto note',
    ),
    chain(
      'last',
      'type filter hook output priority 0;',
      `${NOT_OPENING} accept`,
      'tcp dport != 53 ct state untracked accept',
      // A neighbour in the namespace has no business with this sidecar.
      toSidecar.map((match) => `${match} ct status & dnat == 0 goto refuse`),
      mine('jump mine_last'),
    ),
  ];
  return `table inet ${name} {\n${parts.join('\n')}\n}\n`;
}
