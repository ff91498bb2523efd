// From the loader's lines to events.
import { constants } from 'node:os';
import { readRange, writeRange } from '../core/edits/egress/address.js';
import { CAPABILITIES } from '../core/edits/process/capability-names.js';
import type { Gap } from '../evidence/gaps.js';
import { textOfBytes } from './bytes.js';
import { UNKNOWN_CALL } from './calls.js';
import { type Actor, type Call, type Event, type GivenPath, messagesIn, type Peer, pathOf } from './events.js';

/** The fields of `struct event` in probe/event.h. Texts are hexadecimal. */
export interface Raw {
  cgroup: string;
  key: string;
  kind: number;
  call: string;
  number: number;
  result: number;
  detail: number;
  flags: number;
  pid: number;
  uid: number;
  gid: number;
  owner: number;
  ancestor: number;
  lengths: number[];
  args: string;
  program: string;
  parent: string;
  address: string;
  text: string;
}

const KINDS = ['call', 'capability', 'exec', 'library', 'dns', 'tls', 'own-port', 'out-of-memory'] as const;
const [IS_32_BIT, IS_DATAGRAM, IS_ANY_IN_FOLDER, IS_CREATED, IS_CHROOTED, IS_OPENED] = [1, 2, 4, 8, 16, 32];
const [UNREAD, S_IFREG, SOCKETCALL_32] = [0xfffd, 0o100000, 102];
const ERRNOS = new Map(
  Object.entries(constants.errno)
    .map(([name, number]) => [number, name])
    .reverse() as [number, string][],
);

/** Calls that do things of which no other call tells. */
const HIDING: Record<string, Gap> = {
  io_uring_setup: 'io_uring',
  open_by_handle_at: 'file-handle',
  [UNKNOWN_CALL]: 'unknown-call',
};

const textOf = (hex: string) => textOfBytes(Buffer.from(hex, 'hex'));
export const pathOfNames = (hex: string) => `/${textOf(hex).split('\0').filter(Boolean).reverse().join('/')}`;

function peerOf(hex: string): Peer | undefined {
  if (!hex) return undefined;
  const bytes = Buffer.from(hex, 'hex');
  const port = bytes.readUInt16BE(2);
  const isMapped = bytes.subarray(8, 20).toString('hex') === 'ffff'.padStart(24, '0');
  if (bytes[0] === 2 || isMapped)
    return { host: bytes.subarray(...(bytes[0] === 2 ? [4, 8] : [20, 24])).join('.'), port };
  const range = readRange(
    bytes
      .subarray(8, 24)
      .toString('hex')
      .replace(/.{4}(?!$)/g, '$&:'),
  );
  return range && { host: writeRange(range), port };
}

/** The event's texts, still in hexadecimal. A length from UNREAD up stands for none. */
function textsOf({ lengths, text }: Raw): (string | undefined)[] {
  let at = 0;
  return lengths.map((length) => {
    if (length >= UNREAD) return undefined;
    at += 2 * length;
    return text.slice(at - 2 * length, at);
  });
}

function givenPath({ flags }: Raw, rest = '', start?: string): GivenPath | undefined {
  if (start === undefined) return undefined;
  // The probe has put the descriptor's own place for such a start.
  const below = textOf(rest).replace(/^\/(?:proc\/self|dev)\/fd\/\d+/, '');
  return { start: pathOfNames(start), rest: below, isChrooted: Boolean(flags & IS_CHROOTED) };
}

function callOf(raw: Raw, actor: Actor, name: string, args: bigint[]): Call {
  const { flags, result, detail } = raw;
  const [rest, start, sourceRest, sourceStart] = textsOf(raw);
  const given = givenPath(raw, rest, start);
  return {
    ...actor,
    ...{ kind: 'call', name, args, errno: ERRNOS.get(-result), peer: peerOf(raw.address) },
    ...{ given, path: given && pathOf(given), source: givenPath(raw, sourceRest, sourceStart) },
    linkText: name.startsWith('symlink') && sourceRest !== undefined ? textOf(sourceRest) : undefined,
    opened: flags & IS_OPENED ? { isCreated: Boolean(flags & IS_CREATED), isSpecial: detail !== S_IFREG } : undefined,
    ...{ isDatagram: Boolean(flags & IS_DATAGRAM), isAnyInFolder: Boolean(flags & IS_ANY_IN_FOLDER) },
  };
}

function eventOf(raw: Raw, actor: Actor): Event | undefined {
  const { flags, detail, result } = raw;
  // A 32-bit program numbers its calls differently, and only this one matters by its name.
  const name = flags & IS_32_BIT ? (raw.number === SOCKETCALL_32 ? 'socketcall' : '') : raw.call;
  const args = raw.args.split(' ').map(BigInt);
  const kind = KINDS[raw.kind];
  switch (kind) {
    case 'call':
      return name && name !== UNKNOWN_CALL ? callOf(raw, actor, name, args) : undefined;
    case 'capability':
      return { ...actor, kind, capability: CAPABILITIES[detail] ?? '', isGranted: result === 0, name, args };
    case 'exec':
    case 'library': {
      const [calledAs = '', start, scriptRest, scriptStart] = textsOf(raw);
      const paths = {
        given: givenPath(raw, '', start),
        script: givenPath(raw, scriptRest, scriptStart),
        calledAs: textOf(calledAs),
      };
      const isUnread = raw.lengths[1] === UNREAD || (kind === 'library' && flags & IS_32_BIT);
      return isUnread ? undefined : { ...actor, kind, ...paths, file: { mode: detail, uid: raw.owner } };
    }
    case 'dns':
      return { ...actor, kind, messages: messagesIn(Buffer.from(raw.text, 'hex')) };
    case 'tls':
      return { ...actor, kind, peer: peerOf(raw.address) ?? { host: '', port: 0 } };
    case 'own-port':
      return { ...actor, kind: 'gap', gap: kind };
    default:
      return { ...actor, kind: 'out-of-memory' };
  }
}

/** What a line shows that the probe could not see. */
function gapOf({ kind, call, flags, result, detail, lengths }: Raw): Gap | undefined {
  if (flags & IS_32_BIT) return '32-bit';
  if (result < 0) return undefined;
  if (KINDS[kind] === 'dns') return detail ? 'long-answer' : undefined;
  return lengths.includes(UNREAD) ? 'path' : KINDS[kind] === 'call' ? HIDING[call] : undefined;
}

/** Their ids are still the host's. */
export function eventsOf(raw: Raw, count: number): Event[] {
  const lineage = { parent: textOf(raw.parent) || undefined, ancestor: raw.ancestor };
  const actor = { pid: raw.pid, uid: raw.uid, gid: raw.gid, count, program: textOf(raw.program), lineage };
  const [event, gap] = [eventOf(raw, actor), gapOf(raw)];
  return [...(event ? [event] : []), ...(gap ? [{ ...actor, kind: 'gap', gap } as const] : [])];
}
