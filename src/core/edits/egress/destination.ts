// The places that network.allow can name.
import { quote, Refusal } from '../../oci/refusal.js';
import { aligned, isInRange, type Range, readRange, writeRange } from './address.js';

export interface Destination {
  /** A host name in lower case, which may start with `*.`; or else a range of addresses. */
  place: string | Range;
  /** Missing for every port, and for protocols that have none. */
  ports?: [first: number, last: number];
  /** With this, each connection must name the host, in its TLS ClientHello or in every HTTP request. It has one port. */
  scheme?: Scheme;
}

const USUAL_PORTS = { https: 443, http: 80 };
export type Scheme = keyof typeof USUAL_PORTS;

const FORMS =
  'Write https://NAME, http://NAME, NAME, *.NAME, an address or a range, with :PORT or :FIRST-LAST if you like, and IPv6 as [::1]:443';

/** Room for the longest name with a scheme and a port. The patterns below would take minutes on much longer text. */
const MAX_LENGTH = 300;

/** Underscores too, which Compose's service names may have. */
export const isHostName = (text: string) =>
  text.length < 254 && text.split('.').every((label) => /^[a-z0-9_][a-z0-9_-]{0,62}$/.test(label));

function readPlace(text: string): Destination['place'] | undefined {
  const range = readRange(text);
  if (!range) {
    const name = text.toLowerCase().replace(/\.$/, '');
    // A resolver would take these for an address, whatever we meant.
    const isNumeric = /(?:^|\.)(?:\d+|0x[0-9a-f]*)$/.test(name);
    return isHostName(name.replace(/^\*\./, '')) && !isNumeric ? name : undefined;
  }
  if (aligned(range).first !== range.first) {
    throw new Refusal(
      `${quote(text)} is not the start of its range. Write ${writeRange(aligned(range))}, or one address`,
    );
  }
  if (range.family === 6 && range.prefix >= 96 && range.first >> 32n === 0xffffn) {
    throw new Refusal(`${quote(text)} travels as IPv4. Write it as IPv4`);
  }
  return range;
}

function readUrl(scheme: Scheme, rest: string, text: string): Destination {
  const [, authority = '', path = ''] = /^([^/?#]*)(.*)$/s.exec(rest) ?? [];
  if (path.length > 1 || /^[?#]/.test(path))
    throw new Refusal(`${quote(text)} has a path, which cannot be checked. Write ${scheme}://${authority}`);
  const { place, ports: [port, last] = [USUAL_PORTS[scheme], USUAL_PORTS[scheme]] } = readDestination(authority);
  if (typeof place !== 'string')
    throw new Refusal(
      `${quote(text)} has an address, and only a name can be checked. Write ${writeDestination({ place, ports: [port, last] })}`,
    );
  if (port !== last || port === 53)
    throw new Refusal(`${quote(text)} needs one port, other than 53. Write it once for each port`);
  return { place, ports: [port, port], scheme };
}

export function readDestination(text: string): Destination {
  if (text.length > MAX_LENGTH) throw new Refusal(`${quote(text)} is not a destination. ${FORMS}`);
  const [, scheme, rest = ''] = /^(https?):\/\/(.*)$/is.exec(text) ?? [];
  if (scheme) return readUrl(scheme.toLowerCase() as Scheme, rest, text);
  const bracketed = /^\[([^\]]*:[^\]]*)\](\/\d+)?(?::(.*))?$/s.exec(text);
  const unbracketed = /^([^:]*)()(?::([^:]*))?$/.exec(text);
  const [, host = text, prefix = '', portText] = bracketed ?? unbracketed ?? [];
  const place = readPlace(host + prefix);
  if (place === undefined || text.includes('//')) throw new Refusal(`${quote(text)} is not a destination. ${FORMS}`);
  if (portText === undefined) return { place };
  const [, from, to = from] = /^(\d{1,5})(?:-(\d{1,5}))?$/.exec(portText) ?? [];
  const [first, last] = [Number(from), Number(to)];
  if (first >= 1 && first <= last && last < 65_536) return { place, ports: [first, last] };
  throw new Refusal(
    `${quote(portText)} is not a port from 1 to 65535, or a range of them. Write it like 443 or 8000-8080`,
  );
}

export const writePorts = (ports: NonNullable<Destination['ports']>) => [...new Set(ports)].join('-');

export function writeDestination({ place, ports, scheme }: Destination): string {
  const host = typeof place === 'string' ? place : writeRange(place);
  if (scheme)
    return `${scheme}://${writeDestination({ place, ports: ports?.[0] === USUAL_PORTS[scheme] ? undefined : ports })}`;
  if (!ports) return host;
  return `${host.includes(':') ? `[${host}]` : host}:${writePorts(ports)}`;
}

/** A name never lies in a range: what it will resolve to is not known. */
export function isInPlace(inner: Destination['place'], outer: Destination['place']): boolean {
  if (typeof inner !== 'string' && typeof outer !== 'string') return isInRange(inner, outer);
  if (typeof inner !== 'string' || typeof outer !== 'string') return false;
  return inner === outer || (outer.startsWith('*.') && inner.endsWith(outer.slice(1)));
}

/** All that both allow, if there is any. */
export function overlapOf(a: Destination, b: Destination): Destination | undefined {
  const place = isInPlace(a.place, b.place) ? a.place : isInPlace(b.place, a.place) ? b.place : undefined;
  const scheme = a.scheme ?? b.scheme;
  if (place === undefined || scheme !== (b.scheme ?? scheme)) return undefined;
  if (!a.ports || !b.ports) return { place, ports: a.ports ?? b.ports, scheme };
  const [first, last] = [Math.max(a.ports[0], b.ports[0]), Math.min(a.ports[1], b.ports[1])];
  return first <= last ? { place, ports: [first, last], scheme } : undefined;
}

export const hasNames = (destinations: readonly string[]) =>
  destinations.some((text) => typeof readDestination(text).place === 'string');
