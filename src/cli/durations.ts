// Lengths of time on the command line.
import { InvalidArgumentError } from 'commander';

const UNITS: Record<string, number> = { s: 1, m: 60, h: 3600, d: 86_400 };

/** As 90, 90s, 10m, 2h or 7d. Nothing for any other text. */
export function secondsIn(text: string): number | undefined {
  const [, amount, unit = 's'] = /^(\d*\.?\d+)([smhd])?$/.exec(text) ?? [];
  return amount === undefined ? undefined : Number(amount) * (UNITS[unit] ?? 1);
}

export function seconds(text: string): number {
  const value = secondsIn(text) ?? 0;
  if (value > 0 && value <= 86_400) return value;
  throw new InvalidArgumentError('Give a number of seconds, or a time such as 10m, up to a day.');
}
