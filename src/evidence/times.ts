// Times and durations in words.
import { counted } from './gaps.js';

export function duration(seconds: number): string {
  const units = [
    ['day', 86_400],
    ['hour', 3600],
    ['minute', 60],
  ] as const;
  const [unit, size] = units.find(([, length]) => seconds >= 2 * length) ?? ['second', 1];
  return counted(Math.round(seconds / size), unit);
}

export const timeOf = (milliseconds: number) =>
  `${new Date(milliseconds).toISOString().slice(0, 16).replace('T', ' ')} UTC`;

export const howOften = (count: number, last: number) =>
  `${count === 1 ? 'once, at' : `${count} times, last at`} ${timeOf(last)}`;
