// IPv4 and IPv6 addresses and ranges, as numbers.

export interface Range {
  family: 4 | 6;
  first: bigint;
  /** How many leading bits are fixed. For one address, all of them. */
  prefix: number;
}

export const bitsOf = (family: 4 | 6) => (family === 4 ? 32 : 128);

/** Decimal only: some programs read a leading zero as octal. */
function readIPv4(text: string): bigint | undefined {
  const parts = text.split('.');
  if (parts.length !== 4 || !parts.every((part) => /^(?:0|[1-9]\d{0,2})$/.test(part) && Number(part) < 256))
    return undefined;
  return parts.reduce((sum, part) => (sum << 8n) | BigInt(part), 0n);
}

function readIPv6(text: string): bigint | undefined {
  const dotted = /[^:]*\.[^:]*$/.exec(text)?.[0];
  const tail = dotted ? readIPv4(dotted) : 0n;
  const halves = (dotted ? `${text.slice(0, -dotted.length)}0:0` : text).split('::');
  const [left = [], right] = halves.map((half) => (half ? half.split(':') : []));
  const missing = 8 - left.length - (right?.length ?? 0);
  if (tail === undefined || halves.length > 2 || (right ? missing < 1 : missing !== 0)) return undefined;
  const groups = [...left, ...Array<string>(missing).fill('0'), ...(right ?? [])];
  if (!groups.every((group) => /^[0-9a-f]{1,4}$/i.test(group))) return undefined;
  return groups.reduce((sum, group) => (sum << 16n) | BigInt(`0x${group}`), 0n) | tail;
}

/** `ADDRESS` or `ADDRESS/PREFIX`. */
export function readRange(text: string): Range | undefined {
  const [, address = '', prefix] = /^([^/]*)(?:\/(0|[1-9]\d{0,2}))?$/.exec(text) ?? [];
  const family = address.includes(':') ? 6 : 4;
  const first = family === 6 ? readIPv6(address) : readIPv4(address);
  if (first === undefined || Number(prefix) > bitsOf(family)) return undefined;
  return { family, first, prefix: Number(prefix ?? bitsOf(family)) };
}

function writeAddress({ family, first }: Range): string {
  const [count, width, radix] = family === 4 ? [4, 8n, 10] : [8, 16n, 16];
  const parts = Array.from({ length: count }, (_, at) => (first >> (width * BigInt(count - 1 - at))) % (1n << width));
  const text = parts.map((part) => part.toString(radix)).join(family === 4 ? '.' : ':');
  const [longest] = (text.match(/(?:^|:)0(?::0)+(?::|$)/g) ?? []).sort((a, b) => b.length - a.length);
  return longest ? text.replace(longest, '::') : text;
}

export function writeRange(range: Range): string {
  return writeAddress(range) + (range.prefix < bitsOf(range.family) ? `/${range.prefix}` : '');
}

/** `range` with its free bits cleared. */
export function aligned(range: Range): Range {
  const free = BigInt(bitsOf(range.family) - range.prefix);
  return { ...range, first: (range.first >> free) << free };
}

export function isInRange(inner: Range, outer: Range): boolean {
  const { family, prefix, first } = outer;
  if (inner.family !== family || inner.prefix < prefix) return false;
  const free = BigInt(bitsOf(family) - prefix);
  return (inner.first >> free) << free === first;
}
