// One container's nftables table. It knows the container's packets by their socket's cgroup, and so binds no other
// container in the namespace, nor the sidecar. Connection tracking costs a tenth of the rate of connections, so only a
// list with https:// or http:// uses it.

import { type Range, writeRange } from '../../../core/edits/egress/address.js';
import type { Listed } from '../../../core/edits/egress/changes.js';
import {
  type Destination,
  readDestination,
  writeDestination,
  writePorts,
} from '../../../core/edits/egress/destination.js';
import { quote, Refusal } from '../../../core/oci/refusal.js';
import { tagOf } from '../../../system/tag.js';

export interface Cgroup {
  /** Below /sys/fs/cgroup. */
  folder: string;
  /** How deep in the hierarchy it may be. */
  levels: number[];
}

/** The ports on which the sidecar listens, for both families. */
export interface Sidecar {
  resolver: { udp: number; tcp: number };
  /** By the port that the container connects to. */
  relays: ReadonlyMap<number, number>;
  /** Where it sends its own orders to open and close addresses. */
  control: number;
  /** The servers of /etc/resolv.conf. */
  servers: readonly string[];
}

type Family = 4 | 6;

/** One item of a list. After `until`, the kernel itself no longer lets it through. */
export type Item = Destination & Pick<Listed, 'until'>;

export const itemsOf = (list: readonly Listed[]): Item[] =>
  list.map(({ destination, until }) => ({ ...readDestination(destination), until }));

const FAMILIES = [4, 6] as const;
const IP = { 4: 'ip', 6: 'ip6' };
/** A packet's destination as a plain number. nft puts a number from the sidecar's order only into a set of numbers. */
const DESTINATION = { 4: '@nh,128,32', 6: '@nh,192,128' };
/** Docker's own resolver. It also listens on a random port there, and would answer any name. */
const DOCKER_RESOLVER = '127.0.0.11';
/** Without raw sockets, every other TCP segment belongs to a connection that was let through. */
const NOT_OPENING = 'tcp flags & (syn | ack) != syn';

const WITH_PORTS = '{ tcp, udp, sctp }';

/** The kernel sends these from sockets of its own, which count for the cgroup that made the namespace. */
const HOUSEKEEPING = [
  'icmp type { echo-reply, destination-unreachable, time-exceeded, parameter-problem } accept',
  'icmpv6 type { 1-4, 129-136, 143 } accept',
  'meta l4proto igmp accept',
];

/** The set of addresses that names with these ports have led to. */
export const setFor = (family: Family, { ports, scheme, until }: Item) =>
  `${scheme ? 'checked' : 'open'}${family}_${ports?.join('_') ?? 'any'}${until ? `_until${until}` : ''}`;

/** The connections that end at once, or else those that end with the time limit of `item`. */
export const connectionSet = (family: Family, item?: Item) =>
  item?.until ? `timed${family}_${tagOf(writeDestination(item))}` : `cut${family}`;

const connection = (family: Family) => `${IP[family]} daddr . meta l4proto . th dport . th sport`;
const inTime = ({ until }: Item) => (until ? `meta time < ${until} ` : '');

const isOpened = (family: Family, one: Item) =>
  `meta nfproto ipv${family} ${DESTINATION[family]} @${setFor(family, one)}`;
const isNamed = ({ place }: Destination) => typeof place === 'string';

/** An order names a set by its place in this list. */
export const setsOf = (list: readonly Item[]) =>
  FAMILIES.flatMap((family) =>
    [...new Set(list.filter(isNamed).map((one) => setFor(family, one)))].map((name) => ({ name, family })),
  );

export const REFUSED_SETS = FAMILIES.map((family) => `refused${family}`);

const toPorts = ({ ports }: Destination) =>
  ports ? ` meta l4proto { tcp, udp, sctp } th dport ${writePorts(ports)}` : '';
const chain = (name: string, ...rules: (string | string[])[]) => `chain ${name} {\n${rules.flat().join('\n')}\n}`;
const each = (rule: (ip: string, family: Family) => string | string[]) =>
  FAMILIES.flatMap((family) => rule(IP[family], family));

const timedIn = (list: readonly Item[]) => list.filter(({ until, scheme }) => until && !scheme);

/** By its name, each set that only this list may have. */
function ownSets(list: readonly Item[], isChanged: boolean): Map<string, string> {
  const ofConnections = (isChanged ? [undefined, ...timedIn(list)] : []).flatMap((item) =>
    FAMILIES.map(
      (family) =>
        [
          connectionSet(family, item),
          `type ipv${family}_addr . inet_proto . inet_service . inet_service; flags dynamic; size 262144;`,
        ] as const,
    ),
  );
  return new Map([
    ...setsOf(list).map(
      ({ name, family }) => [name, `typeof ${DESTINATION[family]}; flags dynamic; size 65536;`] as const,
    ),
    ...ofConnections,
  ]);
}

function sets(own: ReadonlyMap<string, string>): string[] {
  return [
    ...[...own].map(([name, kind]) => `set ${name} { ${kind} }`),
    ...each((_, family) => [
      `set refused${family} { type ipv${family}_addr . inet_proto . inet_service; flags dynamic; size 256; }`,
      // Who has lately sent to which of our ports, and so may get a reply.
      `set callers${family} { type ipv${family}_addr . inet_service . inet_service; flags dynamic, timeout; timeout 2m; size 262144; }`,
    ]),
  ];
}

/** What has a time limit comes last, the longest first, and notes each connection that it alone lets through. */
function allowedRules(list: readonly Item[]): string[] {
  const matchesOf = (one: Item): [Family, string][] =>
    typeof one.place === 'string'
      ? FAMILIES.map((family) => [family, `${isOpened(family, one)}${toPorts(one)}`])
      : [[one.place.family, `${IP[one.place.family]} daddr ${writeRange(one.place)}${toPorts(one)}`]];
  const lasting = list
    .filter(({ scheme, until }) => !scheme && !until)
    .flatMap((one) => matchesOf(one).map(([, match]) => `${match} accept`));
  const timed = timedIn(list)
    .sort((a, b) => Number(b.until) - Number(a.until))
    .flatMap((one) =>
      matchesOf(one).flatMap(([family, match]) => [
        `${inTime(one)}${match}${one.ports ? '' : ` meta l4proto ${WITH_PORTS}`} add @${connectionSet(family, one)} { ${connection(family)} } accept`,
        ...(one.ports ? [] : [`${inTime(one)}${match} meta l4proto != ${WITH_PORTS} accept`]),
      ]),
    );
  return [...new Set([...lasting, ...timed])];
}

/** Every packet of a connection that is to end is judged anew. A list that was never changed pays nothing for this. */
function forCutting(list: readonly Item[], isOwn: readonly string[]): { parts: string[]; outgoing: string[] } {
  const forEachSet = (rule: (family: Family, set: string, item?: Item) => string) =>
    [undefined, ...timedIn(list)].flatMap((item) =>
      FAMILIES.map((family) => rule(family, connectionSet(family, item), item)),
    );
  const opening = 'tcp flags & (syn | ack) == syn';
  return {
    parts: [
      chain(
        'cut',
        // A new connection may have the ports of an old one.
        forEachSet((family, set) => `${opening} delete @${set} { ${connection(family)} }`),
        `${opening} return`,
        'tcp flags & rst == rst accept',
        allowedRules(list),
        'goto refuse',
      ),
      chain(
        'ending',
        isOwn.map((match) => `${match} goto cut`),
      ),
    ],
    outgoing: forEachSet(
      (family, set, item) =>
        `${item ? `meta time >= ${item.until} ` : ''}meta l4proto ${WITH_PORTS} ${connection(family)} @${set} jump ending`,
    ),
  };
}

/** What the sidecar adds to the table: parts of its own, and rules for the chains that every table has. */
type Additions = Partial<Record<'parts' | 'first' | 'allowed' | 'others' | 'incoming', string[]>>;

/** A mark that no other table in the namespace uses, since each has other ports. */
const markOf = (port: number, protocol: 'udp' | 'tcp') => port * 2 ** 16 + (protocol === 'tcp' ? 2 ** 12 : 0);

/**
 * Sends each query to the sidecar with its addresses exchanged, so that the sidecar sees which server it was meant for.
 * The same exchange sends the reply back in that server's name. Docker's own rules track connections, and would take such
 * a reply for part of a later query of the sidecar's.
 */
function forResolver({ resolver, servers }: Sidecar, isOwn: readonly string[]): Additions {
  const protocols = Object.entries(resolver);
  // A rule cannot hold an address while it overwrites it, so a map holds the client's for a moment.
  const exchange = (ip: string, family: Family, clientPort: string) =>
    `update @clients${family} { ${clientPort} : ${ip} saddr } ${ip} saddr set ${ip} daddr ${ip} daddr set ${clientPort} map @clients${family}`;
  const mark = markOf(resolver.udp, 'udp');
  const toServer = (address: string) =>
    `${address.includes(':') ? 'ip6' : 'ip'} daddr ${address.replace(/%.*/, '')} goto query`;
  return {
    parts: [
      ...each(
        (_, family) =>
          `map clients${family} { type inet_service : ipv${family}_addr; flags dynamic, timeout; timeout 2s; size 262144; }`,
      ),
      // A socket can claim a source that is not its own, and the packet would then leave for that address.
      chain('here', 'fib daddr type local notrack accept', 'drop'),
      chain(
        'query',
        protocols.flatMap(([protocol, port]) =>
          each(
            (ip, family) =>
              `meta l4proto ${protocol} ${exchange(ip, family, `${protocol} sport`)} ${protocol} dport set ${port} goto here`,
          ),
        ),
        'goto refuse',
      ),
      // A server on localhost that resolv.conf does not name is the container's own, or a neighbour's.
      chain('dns', 'oif != "lo" goto query', [...new Set([DOCKER_RESOLVER, ...servers])].map(toServer), 'accept'),
    ],
    first: [
      // The container must not answer a resolver in a server's name, and so open any address. It may answer itself.
      `oif "lo" meta l4proto { tcp, udp } th sport 53 meta mark set ${mark} accept`,
      'meta l4proto { tcp, udp } th dport 53 goto dns',
    ],
    others: protocols.flatMap(([protocol, port]) =>
      each(
        (ip, family) =>
          `${protocol} sport ${port} ${exchange(ip, family, `${protocol} dport`)} ${protocol} sport set 53 goto here`,
      ),
    ),
    incoming: [...isOwn.map((match) => `meta mark ${mark} ${match} accept`), `meta mark ${mark} drop`],
  };
}

/**
 * Lets the sidecar open and close an address with a packet to itself, which takes microseconds where nft takes
 * milliseconds. The packet has a byte for closing or opening, three for the set, and the address. It comes back if it worked.
 */
function forControl({ control }: Sidecar, list: readonly Item[]): Additions {
  const rules = setsOf(list).flatMap(({ name, family }, index) =>
    ['delete', 'add'].map(
      (verb, isOpening) =>
        `@th,64,32 ${isOpening * 2 ** 24 + index} ${verb} @${name} { @th,96,${family === 4 ? 32 : 128} } notrack accept`,
    ),
  );
  return {
    parts: [chain('control', rules, 'drop')],
    others: [`ip daddr 127.0.0.1 udp sport ${control} udp dport ${control} goto control`],
  };
}

/** Sends each connection that must name its host to a relay, again with its addresses exchanged. */
function forRelays({ relays }: Sidecar, list: readonly Item[]): Additions {
  const [anyPort] = relays.values();
  if (!anyPort) return {};
  const mark = markOf(anyPort, 'tcp');
  const checked = list.filter(({ scheme }) => scheme);
  const marking = (one: Item) =>
    each(
      (_, family) =>
        `${inTime(one)}${isOpened(family, one)} tcp dport ${one.ports?.[0]} fib saddr type local meta mark set ${mark} accept`,
    );
  return {
    allowed: [...new Set(checked.flatMap(marking))],
    parts: [
      // Ahead of a mesh's own redirect, which then takes the relay's connection.
      chain(
        'to_relay',
        'type nat hook output priority -199;',
        [...relays].flatMap(([port, relay]) =>
          each((ip) => `meta mark ${mark} tcp dport ${port} dnat ${ip} to ${ip} saddr : ${relay}`),
        ),
      ),
      // NAT passes over a packet that is untracked, or that it takes for part of an earlier connection.
      chain(
        'relayed',
        'type filter hook output priority 0;',
        `meta mark ${mark} tcp dport != { ${[...relays.values()].join(', ')} } goto refuse`,
      ),
      chain(
        'from_server',
        'type nat hook postrouting priority -199;',
        each((ip) => `meta mark ${mark} snat ${ip} to ct original ${ip} daddr`),
      ),
    ],
  };
}

/** The sidecar listens on every address, and only the rules above may lead there. A reset would pass for its reply. */
function forPrivacy({ resolver, relays }: Sidecar): { outgoing: string[]; incoming: string[] } {
  const ports = [`udp dport ${resolver.udp}`, `tcp dport { ${[resolver.tcp, ...relays.values()].join(', ')} }`];
  return {
    outgoing: ports.map((match) => `oif "lo" ${match} reject with icmpx type port-unreachable`),
    incoming: ports.map((match) => `iif != "lo" ${match} drop`),
  };
}

export interface Table {
  name: string;
  cgroup: Cgroup;
  list: readonly Item[];
  sidecar?: Sidecar;
  /** Whether the list has ever differed from the container's own. */
  isChanged?: boolean;
  /** The list of the rules that these replace. */
  previous?: readonly Item[];
  /** What the sets of the names are to hold. Without it, they keep what they have. */
  addressesOf?(item: Item): readonly Range[];
}

const ELEMENTS_TO_A_LINE = 500;

export function addingElements(table: string, set: string, elements: readonly string[]): string[] {
  const lines = Math.ceil(elements.length / ELEMENTS_TO_A_LINE);
  return Array.from(
    { length: lines },
    (_, at) =>
      `add element inet ${table} ${set} { ${elements.slice(at * ELEMENTS_TO_A_LINE, (at + 1) * ELEMENTS_TO_A_LINE)} }`,
  );
}

function refilling({ name, list, addressesOf }: Table): string[] {
  if (!addressesOf) return [];
  const elements = new Map(setsOf(list).map((set) => [set.name, new Set<string>()]));
  for (const item of list.filter(isNamed))
    for (const { family, first } of addressesOf(item))
      elements.get(setFor(family, item))?.add(`0x${first.toString(16)}`);
  return [...elements].flatMap(([set, own]) => [
    `flush set inet ${name} ${set}`,
    ...addingElements(name, set, [...own]),
  ]);
}

/** One transaction, which takes the place of any earlier rules. */
export function rulesText(table: Table): string {
  const { name, cgroup, list, sidecar, isChanged = false, previous } = table;
  // systemd writes a dash in a unit's name as \x2d, and nft takes a backslash as it is.
  if (!/^[\w/.:@+=,\\-]+$/.test(cgroup.folder)) {
    throw new Refusal(
      `a rule cannot name the cgroup ${quote(cgroup.folder)}. Use letters, digits, "-", "_" and "." in it`,
    );
  }
  const isOwn = cgroup.levels.map((level) => `socket cgroupv2 level ${level} "${cgroup.folder}"`);
  const additions = sidecar ? [forResolver(sidecar, isOwn), forControl(sidecar, list), forRelays(sidecar, list)] : [];
  const added = (key: keyof Additions) => additions.flatMap((one) => one[key] ?? []);
  const privacy = sidecar && forPrivacy(sidecar);
  const cutting = isChanged ? forCutting(list, isOwn) : undefined;
  const own = ownSets(list, isChanged);
  // A set that is declared can be deleted, whether or not the earlier rules were ever loaded.
  const spare = [...ownSets(previous ?? [], isChanged)].filter(([set]) => !own.has(set));
  const parts = [
    ...sets(new Map([...own, ...spare])),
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
    ...added('parts'),
    ...(cutting?.parts ?? []),
    chain(
      'mine',
      added('first'),
      `ip saddr ${DOCKER_RESOLVER} goto refuse`,
      allowedRules(list),
      `${NOT_OPENING} accept`,
      added('allowed'),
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
      cutting?.outgoing ?? [],
      `oif != "lo" ${sidecar ? `tcp dport != 53 tcp sport != ${sidecar.resolver.tcp} ` : ''}${NOT_OPENING} accept`,
      privacy?.outgoing ?? [],
      isOwn.map((match) => `${match} goto mine`),
      added('others'),
    ),
    chain(
      'incoming',
      'type filter hook input priority 0;',
      privacy?.incoming ?? [],
      added('incoming'),
      'meta l4proto tcp accept',
      each(
        (ip, family) =>
          `iif != "lo" meta l4proto { udp, sctp } update @callers${family} { ${ip} saddr . th sport . th dport }`,
      ),
    ),
  ];
  return [
    ...(sidecar || previous ? [`table inet ${name}`, `flush table inet ${name}`] : []),
    `table inet ${name} {\n${parts.join('\n')}\n}`,
    ...spare.map(([set]) => `delete set inet ${name} ${set}`),
    ...refilling(table),
    '',
  ].join('\n');
}

/** A server that has replied counts as a caller, and must not stay in reach that way. */
export const forgettingCallers = (table: string) =>
  FAMILIES.map((family) => `flush set inet ${table} callers${family}`);
