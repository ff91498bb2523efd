// The entitlements that a workload is expected to start with, and its starts with less. This is a stored format.
import { namesOf } from '../core/entitlements/name.js';
import { type Loosening, looseningFrom } from '../core/plan/loosening.js';
import type { Circumstances } from '../core/policy/select.js';
import { type Identity, UNNAMED } from './history.js';
import { repositoryOf } from './records.js';

export const CONFINEMENT_VERSION = 1;

export interface Start {
  id: string;
  container: string;
  image: string;
  /** Its first process, and when that began by the kernel's clock and by the calendar. */
  pid: number;
  born: string;
  time: number;
  entitlements: string[];
}

export type Loss = Start & Loosening;

export interface Confinement {
  version: number;
  workload: Identity;
  entitlements: string[];
  /** Earlier starts are not compared, and earlier losses are over once their containers end. */
  since: number;
  losses: Loss[];
}

const MOST_LOSSES = 16;

/** A new image is a likely moment to lose entitlements, so only a workload without a name goes by its image. */
export const subjectOf = ({ engine, name, image }: Identity): Identity => ({
  engine,
  name,
  image: name === UNNAMED ? repositoryOf(image) : '',
});

export const isOf = (start: Start) => (other: Start) => other.id === start.id && other.born === start.born;

/** The record after one more start. It is the same object where that changes nothing. */
export function afterStart(
  known: Confinement | undefined,
  workload: Identity,
  start: Start,
  circumstances: Circumstances,
): Confinement | undefined {
  const { entitlements, time: since } = start;
  if (!known)
    return entitlements.length
      ? { version: CONFINEMENT_VERSION, workload: subjectOf(workload), entitlements, since, losses: [] }
      : undefined;
  if (since <= known.since || known.losses.some(isOf(start))) return known;
  const loosening = looseningFrom(known.entitlements, entitlements, circumstances);
  if (loosening) return { ...known, losses: [...known.losses.slice(1 - MOST_LOSSES), { ...start, ...loosening }] };
  const isSame = known.entitlements.toSorted().join() === entitlements.toSorted().join();
  return isSame && known.losses.every(({ time }) => time < known.since) ? known : { ...known, entitlements, since };
}

/** Those that nobody has accepted, and that no later start has mended. */
export const openLosses = ({ losses, since }: Confinement, isRunning: (start: Start) => boolean) =>
  losses.filter((loss) => loss.time > since || isRunning(loss));

export function describeLoss({ entitlements, lost, gained }: Loss): string {
  const listed = (names: readonly string[]) => (names.length > 12 ? namesOf(names) : names).join(', ');
  if (!entitlements.length) return `it started with no entitlements, and earlier had ${listed(lost)}`;
  const changes = [lost.length && `lost ${listed(lost)}`, gained.length && `gained ${listed(gained)}`];
  return `it started with looser entitlements than earlier, and ${changes.filter(Boolean).join(', and ')}`;
}
