// Something that the answer must allow, and the evidence for that.
import { timeOf } from '../../watch/coverage.js';
import type { Entry } from '../../watch/history.js';
import type { Use } from '../../watch/use.js';

export interface Need extends Use {
  /** `foresight`: it was not seen, and a service like this one needs it later. */
  source: 'trial' | 'history' | 'foresight';
  reason: string;
}

export function needOfEntry(entry: Entry, source: 'trial' | 'history'): Need {
  const { program, tried, count, last, isDenied } = entry;
  const when =
    source === 'trial'
      ? 'in a trial'
      : count === 1
        ? `once, at ${timeOf(last)}`
        : `${count} times, last at ${timeOf(last)}`;
  return { ...entry, source, reason: `${program} was seen to ${isDenied ? 'try to ' : ''}${tried} (${when})` };
}

export const foreseen = (kind: Use['kind'], subject: string, reason: string): Need => ({
  kind,
  subject,
  tried: '',
  source: 'foresight',
  reason,
});
