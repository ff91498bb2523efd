// What the watcher tells the operator. Other programs read this shape, so a field that changes raises its version.
import type { Pod } from '../core/policy/pod.js';
import { MOST_TEXT } from './places.js';
import type { ObservedAccess, Origin, Use } from './use.js';

export const EVENT_VERSION = 1;

/** The container that an event is about. */
export interface EventSource {
  engine: string;
  workload: string;
  container: string;
  containerId: string;
  image: string;
  pod?: Pick<Pod, 'namespace' | 'name' | 'container'>;
  /** The uid of a rootless container's owner, who can forge all else in the event. */
  user?: number;
}

export interface EventBody extends Origin {
  type: 'denial' | 'finding' | 'unconfined' | 'change' | 'warning' | 'dropped';
  message: string;
  count: number;
  /** Those that stopped the use, would have stopped it, or are not in force. */
  entitlements?: string[];
  use?: Use;
  program?: string;
  /** Why a program usually does as well without the use, if it does. */
  harmless?: string;
  /** The count is of repeats of an earlier event. */
  isRepeat?: true;
}

export type SecurityEvent = { version: number; time: string } & EventSource & EventBody;

const MOST_ALIASES = 8;

/** The fields of an event that tell of a use and of who made it. */
export function fieldsOf(observed: ObservedAccess): Pick<EventBody, 'use' | 'program' | 'count' | keyof Origin> {
  const { program, count, origin, outcome: _, namesakes: __, by: ___, time: ____, ...rest } = observed;
  const { parent = origin?.parent, uid = origin?.uid, isFromExec = origin?.isFromExec, ...use } = rest as Use & Origin;
  const cut = (key: string, value: unknown) =>
    typeof value === 'string' || Array.isArray(value)
      ? value.slice(0, key === 'aliases' ? MOST_ALIASES : MOST_TEXT)
      : value;
  return { use: JSON.parse(JSON.stringify(use, cut)), program, parent, uid, isFromExec, count };
}

/** Events of one sort share a bound, so that a flood of one sort hides no other. */
export const sortOf = ({ type, use, harmless }: EventBody) =>
  [harmless && 'harmless', use?.kind, type].filter(Boolean).join(' ');
