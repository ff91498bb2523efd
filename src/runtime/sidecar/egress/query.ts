// A container's DNS query: what it asks, what of it may leave, and the replies that we give ourselves.
import { canonicalName } from './names.js';

export const CODES = { FORMERR: 1, SERVFAIL: 2, NXDOMAIN: 3, NOTIMP: 4, REFUSED: 5 };
export const TYPES = { A: 1, PTR: 12, AAAA: 28, SRV: 33, OPT: 41 };
const HEADER = 12;
const COOKIE = 10;
/** Recursion desired, authentic data and checking disabled. */
const QUERY_FLAGS = 0x0130;

export interface Query {
  /** In lower case. A byte that no host name has is replaced, so that a dot within a label is not taken for its end. */
  name: string;
  type: number;
  /** The same query, without anything else that could carry data out: other records, and EDNS options but a cookie. */
  bytes: Buffer;
  /** Where its question ends. */
  end: number;
}

const word = (value: number) => Buffer.of(value >> 8, value & 0xff);

/** The EDNS record at the start of `rest`, with no option but its cookie. */
function ednsIn(rest: Buffer): Buffer | undefined {
  if (rest.length < 11 || rest[0] !== 0 || rest.readUInt16BE(1) !== TYPES.OPT) return undefined;
  let cookie = rest.subarray(0, 0);
  for (let at = 11; at + 4 <= rest.length; at += 4 + rest.readUInt16BE(at + 2)) {
    const length = rest.readUInt16BE(at + 2);
    if (rest.readUInt16BE(at) === COOKIE && length <= 40) cookie = rest.subarray(at, at + 4 + length);
  }
  return Buffer.concat([rest.subarray(0, 9), word(cookie.length), cookie]);
}

/** The query, or else the code with which a server refuses it. Nothing for what a server would not answer. */
export function readQuery(given: Buffer): Query | number | undefined {
  if (given.length < HEADER || given.readUInt8(2) & 0x80) return undefined;
  if (given.readUInt8(2) & 0x78) return CODES.NOTIMP;
  const labels: string[] = [];
  let at = HEADER;
  for (let length = given[at]; length && length < 64; at += 1 + length, length = given[at])
    labels.push(given.toString('latin1', at + 1, at + 1 + length).replace(/[^\w-]/g, '?'));
  const end = at + 5;
  if (given.readUInt16BE(4) !== 1 || given[at] !== 0 || end > given.length) return CODES.FORMERR;
  const edns = given.readUInt16BE(10) ? ednsIn(given.subarray(end)) : undefined;
  const counts = [1, 0, 0, edns ? 1 : 0].map(word);
  const bytes = Buffer.concat([
    given.subarray(0, 2),
    word(given.readUInt16BE(2) & QUERY_FLAGS),
    ...counts,
    given.subarray(HEADER, end),
    ...(edns ? [edns] : []),
  ]);
  return { name: canonicalName(labels.join('.')), type: given.readUInt16BE(end - 4), bytes, end };
}

/** The query that a program would send for a name. */
export const queryFor = (name: string, type: number) =>
  Buffer.concat([
    ...[0, 0x100, 1, 0, 0, 0].map(word),
    ...name.split('.').map((label) => Buffer.of(label.length, ...Buffer.from(label))),
    Buffer.of(0),
    word(type),
    word(1),
  ]);

const flagsFor = (query: Buffer, code: number) => word(0x8080 | (query.readUInt16BE(2) & 0x7910) | code);

/** A reply without records. It has an EDNS record if the query had one, or the client would think that we know none. */
export function failureOf({ bytes, end }: Query, code: number): Buffer {
  const edns =
    bytes.length > end
      ? Buffer.of(0, ...word(TYPES.OPT), ...word(1232), 0, 0, bytes.readUInt8(end + 7) & 0x80, 0, 0, 0)
      : Buffer.of();
  return Buffer.concat([bytes.subarray(0, 2), flagsFor(bytes, code), bytes.subarray(4, end), edns]);
}

/** The reply to a query that cannot be read. */
export const bareFailure = (given: Buffer, code: number) =>
  Buffer.concat([given.subarray(0, 2), flagsFor(given, code), Buffer.alloc(8)]);
