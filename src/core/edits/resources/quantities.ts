import type { Resource } from '../edit.js';

export const MILLION = 1_000_000n;
const UNITS = ['', 'k', 'm', 'g', 't', 'p'];

function scaled(whole: string, fraction: string, factor: bigint): bigint {
  return (BigInt(whole + fraction) * factor) / 10n ** BigInt(fraction.length);
}

/** Bytes in `256M`, `1.5g`, `64MiB`, `512Mi` or `129e6`. Every suffix is a power of 1024, as in Docker. */
export function parseSize(text: string): bigint | undefined {
  const match = /^(\d{1,20})(?:\.(\d{1,9}))?(?:e(\d{1,2})| ?(?:([kmgtp])i?)?b?)$/i.exec(text);
  if (!match) return undefined;
  const [, whole = '', fraction = '', exponent, unit = ''] = match;
  const factor = exponent ? 10n ** BigInt(exponent) : 1024n ** BigInt(UNITS.indexOf(unit.toLowerCase()));
  return scaled(whole, fraction, factor);
}

/** Millionths of a CPU in `1.5`, `.5` or `500m`. */
export function parseCpus(text: string): bigint | undefined {
  const match = /^(?=\.?\d)(\d{0,7})(?:\.(\d{1,9}))?(m)?$/.exec(text);
  if (!match) return undefined;
  const [, whole = '', fraction = '', milli] = match;
  return scaled(whole, fraction, milli ? 1000n : MILLION);
}

export const inCpus = (millionths: bigint) => Number(millionths) / Number(MILLION);

export function formatAmount(resource: Resource, amount: bigint): string {
  if (resource === 'cpus') return `${inCpus(amount)} CPU${amount === MILLION ? '' : 's'}`;
  if (resource !== 'memory') return String(amount);
  const power = UNITS.findLastIndex((_, index) => amount % 1024n ** BigInt(index) === 0n);
  return `${amount / 1024n ** BigInt(power)} ${power ? `${UNITS[power]?.toUpperCase()}iB` : 'bytes'}`;
}

export const min = (a: bigint, b: bigint) => (a < b ? a : b);
