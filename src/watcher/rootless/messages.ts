// What root's watcher and a user's part of it say to each other, as lines of JSON.
import { dig, listAt, textAt } from '../../core/oci/json-fields.js';
import type { Gap } from '../../evidence/gaps.js';
import type { EventBody, EventSource } from '../../evidence/security-event.js';
import type { Event } from '../events.js';

export interface Opening {
  /** From when on it gets every event, in the kernel's ticks. */
  began: number;
  hook: string;
  seesCapabilities: boolean;
  gaps: Gap[];
}

export type ToUser =
  { opening: Opening } | { cgroup: string; path?: string; event?: Event; lost?: number } | { isSynced: true };

export type ToRoot = { ignore: string } | { forget: string } | { sync: true } | { event: EventSource & EventBody };

export const lineOf = (message: ToUser | ToRoot) =>
  `${JSON.stringify(message, (_, value) => (typeof value === 'bigint' ? { bigint: String(value) } : value))}\n`;

export const fromRoot = (line: string): ToUser =>
  JSON.parse(line, (_, value) =>
    value?.bigint ? BigInt(value.bigint) : value?.type === 'Buffer' ? Buffer.from(value.data) : value,
  );

const TYPES = ['denial', 'finding', 'unconfined', 'warning', 'dropped'] as const;
const KIND =
  /^(?:capability|privilege|write|volume|system-file|device|program|library|call|socket|port|destination|host|lookup|ceiling)$/;
const MOST_TEXT = 1000;

/** The user can write anything here, so the event is built anew from the fields that are allowed. */
export function eventFrom(user: number, given: unknown): [EventSource, EventBody] | undefined {
  const text = (...path: string[]) => textAt(given, ...path)?.slice(0, MOST_TEXT);
  const number = (key: string) =>
    Number.isSafeInteger(dig(given, key)) ? Math.max(0, Number(dig(given, key))) : undefined;
  const [type, kind = ''] = [TYPES.find((one) => one === text('type')), text('use', 'kind')];
  if (!type) return undefined;
  const [engine = '', workload = '', container = '', containerId = '', image = '', message = ''] = [
    'engine',
    'workload',
    'container',
    'containerId',
    'image',
    'message',
  ].map((key) => text(key));
  const body = {
    ...{ type, message, count: number('count') ?? 1, uid: number('uid') },
    ...{ program: text('program'), parent: text('parent'), harmless: text('harmless') },
    entitlements: listAt(given, 'entitlements')
      ?.slice(0, 20)
      .map((one) => String(one).slice(0, MOST_TEXT)),
    ...(KIND.test(kind) && { use: { kind, subject: text('use', 'subject') ?? '' } }),
    ...Object.fromEntries(
      ['isFromExec', 'isRepeat'].filter((key) => dig(given, key) === true).map((key) => [key, true]),
    ),
  };
  return [{ engine, workload, container, containerId, image, user }, body as EventBody];
}
