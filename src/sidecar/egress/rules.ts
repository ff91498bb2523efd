// One container's nftables table. It knows the container's packets by their socket's cgroup, and so binds no other
// container in the namespace, nor the sidecar. It uses neither NAT nor connection tracking, which would cost a tenth
// of the rate of connections.
import { writeRange } from '../../edits/egress/address.js';
import { type Destination, writePorts } from '../../edits/egress/destination.js';
import { quote, Refusal } from '../../oci/refusal.js';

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
/** Without raw sockets, every other TCP segment belongs to a connection that was let through. */
const NOT_OPENING = 'tcp flags & (syn | ack) != syn';

/** The kernel sends these from sockets of its own, which count for the cgroup that made the namespace. */
const HOUSEKEEPING = [
  'icmp type { echo-reply, destination-unreachable, time-exceeded, parameter-problem } accept',
  'icmpv6 type { 1-4, 129-136, 143 } accept',
  'meta l4proto igmp accept',
];

/** The set of addresses that names with these ports have led to. */
export const setFor = (family: 4 | 6, ports: Destination['ports']) => `open${family}_${ports?.join('_') ?? 'any'}`;
export const REFUSED_SETS = FAMILIES.map((family) => `refused${family}`);

const toPorts = ({ ports }: Destination) =>
  ports ? ` meta l4proto { tcp, udp, sctp } th dport ${writePorts(ports)}` : '';
const chain = (name: string, ...rules: (string | string[])[]) => `chain ${name} {\n${rules.flat().join('\n')}\n}`;

function sets(named: readonly Destination[]): string[] {
  return FAMILIES.flatMap((family) => {
    const address = `ipv${family}_addr`;
    return [
      ...new Set(named.map(({ ports }) => `set ${setFor(family, ports)} { type ${address}; }`)),
      `set refused${family} { type ${address} . inet_proto . inet_service; flags dynamic; size 256; }`,
      // Who has lately sent to which of our ports, and so may get a reply.
      `set callers${family} { type ${address} . inet_service . inet_service; flags dynamic, timeout; timeout 2m; size 262144; }`,
      // By the port that a query came from, the server that it was meant for.
      `map asked${family} { type inet_service : ${address}; flags dynamic, timeout; timeout 30s; size 65536; }`,
    ];
  });
}

function allowedRules(list: readonly Destination[]): string[] {
  const rules = list.flatMap((one) => {
    const { place, ports } = one;
    if (typeof place !== 'string') return `${IP[place.family]} daddr ${writeRange(place)}${toPorts(one)} accept`;
    return FAMILIES.map((family) => `${IP[family]} daddr @${setFor(family, ports)}${toPorts(one)} accept`);
  });
  return [...new Set(rules)];
}

/**
 * Sends each query to the sidecar, whichever server it was meant for, and its reply back in that server's name.
 * Docker's own rules track connections, and would take such a reply for part of a later query of the sidecar's.
 */
function resolverRules({ family, protocol, port }: Listener) {
  const [ip, here] = [IP[family], family === 4 ? '127.0.0.1' : '::1'];
  return {
    query: `meta nfproto ipv${family} ${protocol} dport 53 update @asked${family} { ${protocol} sport : ${ip} daddr } ${ip} daddr set ${here} ${protocol} dport set ${port} notrack accept`,
    reply: `${ip} saddr ${here} ${protocol} sport ${port} ${ip} saddr set ${protocol} dport map @asked${family} ${protocol} sport set 53 notrack accept`,
    // A neighbour in the namespace has no business with this sidecar.
    direct: `${ip} daddr ${here} ${protocol} dport ${port} goto refuse`,
  };
}

export interface Table {
  name: string;
  cgroup: Cgroup;
  list: readonly Destination[];
  /** Empty where there is no sidecar. */
  listeners: readonly Listener[];
}

export function rulesText({ name, cgroup, list, listeners }: Table): string {
  if (!/^[\w/.:@+=,-]+$/.test(cgroup.folder)) {
    throw new Refusal(
      `a rule cannot name the cgroup ${quote(cgroup.folder)}. Use letters, digits, "-", "_" and "." in it`,
    );
  }
  const resolver = listeners.map(resolverRules);
  const each = (rule: (ip: string, family: 4 | 6) => string) => FAMILIES.map((family) => rule(IP[family], family));
  const parts = [
    ...sets(list.filter(({ place }) => typeof place === 'string')),
    // A reset ends a connect() at once, which an ICMP error does not.
    chain('refuse', 'meta l4proto tcp reject with tcp reset', 'reject with icmpx type admin-prohibited'),
    chain(
      'note',
      each(
        (ip, family) =>
          `meta l4proto { tcp, udp, sctp } add @refused${family} { ${ip} daddr . meta l4proto . th dport }`,
      ),
      'goto refuse',
    ),
    chain(
      'query',
      resolver.map(({ query }) => query),
      'goto refuse',
    ),
    chain(
      'local',
      resolver.flatMap(({ reply, direct }) => [reply, direct]),
    ),
    chain(
      'mine',
      // Or the container could answer the sidecar in the resolver's name, and so open any address.
      resolver.length
        ? [
            'oif "lo" meta l4proto { tcp, udp } th sport 53 goto refuse',
            'th dport 53 meta l4proto { tcp, udp } goto query',
          ]
        : [],
      `ip saddr ${DOCKER_RESOLVER} goto refuse`,
      allowedRules(list),
      `${NOT_OPENING} accept`,
      `ip daddr ${DOCKER_RESOLVER} goto note`,
      'oif "lo" accept',
      each((ip, family) => `meta l4proto { udp, sctp } ${ip} daddr . th dport . th sport @callers${family} accept`),
      HOUSEKEEPING,
      'goto note',
    ),
    // Before any NAT, so that a mesh's redirect to localhost does not pass for localhost.
    chain(
      'outgoing',
      'type route hook output priority -300;',
      `oif != "lo" tcp dport != 53 ${NOT_OPENING} accept`,
      resolver.length ? 'oif "lo" jump local' : [],
      cgroup.levels.map((level) => `socket cgroupv2 level ${level} "${cgroup.folder}" goto mine`),
    ),
    chain(
      'incoming',
      'type filter hook input priority 0;',
      'meta l4proto tcp accept',
      each(
        (ip, family) =>
          `iif != "lo" meta l4proto { udp, sctp } update @callers${family} { ${ip} saddr . th sport . th dport }`,
      ),
    ),
  ];
  return `table inet ${name} {\n${parts.join('\n')}\n}\n`;
}
