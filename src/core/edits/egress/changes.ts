// A container's list of destinations as "entitle allow" has changed it.
import { overlapOf, readDestination, writeDestination } from './destination.js';

export interface Listed {
  destination: string;
  /** When it closes, in whole seconds since 1970. */
  until?: number;
}

/** Against the list that the container starts with, which its policy may give anew at each start. */
export interface Changes {
  added: Listed[];
  removed: string[];
}

export const isOpen = ({ until }: Pick<Listed, 'until'>, now: number) => until === undefined || now < until * 1000;

/** Those of `list` that allow all that `destination` does. */
export function coveringIn(list: readonly string[], destination: string): string[] {
  const wanted = readDestination(destination);
  return list.filter((text) => {
    const both = overlapOf(wanted, readDestination(text));
    return both && writeDestination(both) === destination;
  });
}

/** `required` is the policy's list, if it has one. What was added under an earlier policy counts only within that. */
export function listAfter(
  own: readonly string[],
  { added, removed }: Changes,
  required: readonly string[] | undefined,
  now: number,
): Listed[] {
  const kept = new Set(own);
  for (const destination of removed) kept.delete(destination);
  const counts = (one: Listed) =>
    isOpen(one, now) && !kept.has(one.destination) && (!required || coveringIn(required, one.destination).length > 0);
  return [...[...kept].map((destination) => ({ destination })), ...added.filter(counts)];
}

/** A time limit never shortens what is listed for good. */
export function withChange(
  own: readonly string[],
  earlier: Changes,
  { added, removed }: Changes,
  now: number,
): Changes {
  const isLasting = (text: string) => earlier.added.some((one) => one.destination === text && !one.until);
  const fresh = added.filter(({ destination }) => !isLasting(destination));
  const replaced = new Set([...removed, ...fresh.map(({ destination }) => destination)]);
  return {
    added: [...earlier.added.filter((one) => isOpen(one, now) && !replaced.has(one.destination)), ...fresh],
    removed: [...new Set([...earlier.removed, ...removed.filter((text) => own.includes(text))])],
  };
}
