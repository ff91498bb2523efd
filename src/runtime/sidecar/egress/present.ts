// A running container's entitlements, with the list of destinations that it has now.
import { isOpen, type Listed } from '../../../core/edits/egress/changes.js';
import { allowing } from '../../../core/entitlements/catalogue/egress.js';
import type { InForce } from '../../../core/plan/plan.js';
import { isAlive, type Note, notesOf } from './notes.js';

export const isDestination = ({ name }: Pick<InForce, 'name'>) => name.startsWith('network.allow=');

/** Nothing where the list is still the container's own. */
export function changedListOf(id: string): { list: Listed[]; expired: Listed[]; time: number } | undefined {
  const { changed } = notesOf(id).find(isAlive) ?? {};
  if (!changed) return undefined;
  const [list = [], expired = []] = [true, false].map((wanted) =>
    changed.list.filter((one) => isOpen(one, Date.now()) === wanted),
  );
  return { list, expired, time: Math.max(changed.time, ...expired.map(({ until = 0 }) => until * 1000)) };
}

export const listInRules = ({ changed, config }: Note): Listed[] =>
  changed?.list ?? config?.held.destinations.map((destination) => ({ destination })) ?? [];

export function withList(entitlements: readonly InForce[], list: readonly Listed[] | undefined): InForce[] {
  if (!list) return [...entitlements];
  const own = new Map(entitlements.map((one) => [one.name, one]));
  const names = allowing(list.map(({ destination }) => destination).sort());
  return [
    ...names.map((name): InForce => own.get(name) ?? { name, source: 'change' }),
    ...entitlements.filter((one) => !isDestination(one)),
  ];
}

export const presentEntitlements = (id: string, entitlements: readonly InForce[]) =>
  withList(entitlements, entitlements.some(isDestination) ? changedListOf(id)?.list : undefined);
