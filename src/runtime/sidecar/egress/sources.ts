// Who may say where a listed name leads. For a container's own list, that is its resolv.conf and its hosts file. The container's
// author chooses both, with --dns, --add-host, dnsConfig or a mount, so for a list that the policy requires, it is the host.
import { networkInterfaces } from 'node:os';
import { aligned, isInRange, readRange } from '../../../core/edits/egress/address.js';
import { kernelText } from '../../../system/proc.js';
import type { FilteredContainer } from '../config.js';
import { canonicalAddress } from './listening.js';
import { nameFileText, type Resolvers, readHosts, readResolvers } from './names.js';

export interface Authority {
  servers: string[];
  /** Whether they may only say which of the container's neighbours has the name. */
  isForNeighbours?: boolean;
}

const isLoopback = (address: string) => /^(?:127\.|::1$)/.test(canonicalAddress(address));

/** From the container's network, the host's own loopback is out of reach. systemd-resolved lists its servers elsewhere. */
export function resolversOfHost(): Resolvers {
  const reachable = (path: string) => {
    const { servers, search } = readResolvers(kernelText(path));
    return { servers: servers.filter((server) => !isLoopback(server)), search };
  };
  const usual = reachable('/etc/resolv.conf');
  return usual.servers.length ? usual : { ...usual, servers: reachable('/run/systemd/resolve/resolv.conf').servers };
}

const ownNetworks = () =>
  Object.values(networkInterfaces())
    .flatMap((addresses = []) => addresses)
    .flatMap(({ cidr, internal }) => (!internal && readRange(cidr ?? '')) || [])
    .map(aligned);

/** How far into one of the container's own networks an address lies, if it is on one. */
function placeOnNetwork(address: string): bigint | undefined {
  const range = readRange(address);
  const network = range && ownNetworks().find((one) => isInRange(range, one));
  return network && range.first - network.first;
}

/** Engines give a network's first address to the host. */
export const isNeighbour = (address: string) => (placeOnNetwork(address) ?? 0n) > 1n;

/** The files are read each time, as engines write them after the container is created, and again when its networks change. */
export class NameSources {
  constructor(private readonly held: Pick<FilteredContainer, 'resolvers' | 'hosts' | 'trusted'>) {}

  get own(): Resolvers {
    return readResolvers(nameFileText(this.held.resolvers));
  }

  /** The search domains by which a query for `name` may stand for a listed name. */
  searchFor(name: string): string[] {
    const { search } = this.own;
    const { trusted } = this.held;
    if (!trusted) return search;
    const known = [...resolversOfHost().search, ...(trusted.clusterDomains ?? [])];
    // A pod's author can name things in its namespace, so "pypi.org" must not be looked for there.
    const isService = name.slice(name.indexOf('.') + 1) === trusted.namespaceDomain || !name.includes('.');
    return search.filter((domain) => known.includes(domain) || (isService && domain === trusted.namespaceDomain));
  }

  /** Whom to ask for `name`, for a client that asks the server `asked`. Over TCP, that is chosen before any name is known. */
  authorityFor(name: string | undefined, asked?: string): Authority {
    const authority = this.#authorityAmong(this.own.servers, name);
    const same = authority.servers.find((server) => canonicalAddress(server) === asked);
    return same ? { ...authority, servers: [same] } : authority;
  }

  #authorityAmong(own: string[], name: string | undefined): Authority {
    const { trusted } = this.held;
    if (!trusted) return { servers: own };
    const ofHost = resolversOfHost().servers;
    const known = [...trusted.servers, ...ofHost].map(canonicalAddress);
    const servers = own.filter((server) => known.includes(canonicalAddress(server)));
    if (servers.length) return { servers };
    // Only the engine's resolver, on the container's own network, knows the name of a Compose service.
    const isService = name?.includes('.') === false && !trusted.namespaceDomain;
    const near = isService ? own.filter((server) => isLoopback(server) || placeOnNetwork(server) !== undefined) : [];
    if (near.length) return { servers: near, isForNeighbours: true };
    return { servers: trusted.servers.length ? trusted.servers : ofHost };
  }

  /** The lines of the container's hosts file that count. */
  hosts(): { name: string; address: string }[] {
    const own = readHosts(nameFileText(this.held.hosts));
    if (!this.held.trusted) return own;
    const known = new Set(readHosts(kernelText('/etc/hosts')).map(({ name, address }) => `${name} ${address}`));
    return own.filter(({ name, address }) => known.has(`${name} ${address}`));
  }
}
