// Something that the answer must allow, and the evidence for that.

import { timeOf } from '../../watch/coverage.js';
import { describeUse } from '../../watch/describe.js';
import type { Entry } from '../../watch/history.js';
import type { Use } from '../../watch/use.js';

export type Need = Use & {
  /** `foresight`: it was not seen, and a service like this one needs it later. */
  source: 'trial' | 'history' | 'foresight';
  reason: string;
};

export function needOfEntry(entry: Entry, source: 'trial' | 'history'): Need {
  const { program, count, last, isDenied } = entry;
  const when =
    source === 'trial'
      ? 'in a trial'
      : count === 1
        ? `once, at ${timeOf(last)}`
        : `${count} times, last at ${timeOf(last)}`;
  return {
    ...entry,
    source,
    reason: `${program} was seen to ${isDenied ? 'try to ' : ''}${describeUse(entry)} (${when})`,
  };
}

export const foreseen = (kind: 'capability' | 'privilege' | 'write', subject: string, reason: string): Need => ({
  kind,
  subject,
  source: 'foresight',
  reason,
});
