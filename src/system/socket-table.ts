// The sockets of a network namespace, as the kernel lists them. A listing may skip one while others open and close.
import { readFile } from 'node:fs/promises';
import type { Range } from '../core/edits/egress/address.js';

export interface SocketRow {
  protocol: 'tcp' | 'udp';
  localPort: number;
  remote: Range;
  remotePort: number;
  isListening: boolean;
  /** No process has it open any more. */
  isOrphan: boolean;
  /** In how many milliseconds it sends a keepalive probe, if it does. */
  keepAlive?: number;
}

const ROW = /^ *\d+: \w+:(\w{4}) (\w+):(\w{4}) (\w\w) \S+ (\w\w):(\w+) \w+ +\d+ +\d+ (\d+)/gm;
const [ESTABLISHED, LISTENING, KEEPALIVE_TIMER] = ['01', '0A', '02'];

/** The kernel prints each four bytes of an address as a number of this machine's. */
function rangeOf(hex: string): Range {
  const first = BigInt(`0x${Buffer.from(hex, 'hex').swap32().toString('hex')}`);
  const isMapped = hex.length === 8 || first >> 32n === 0xffffn;
  return isMapped ? { family: 4, first: first & 0xffffffffn, prefix: 32 } : { family: 6, first, prefix: 128 };
}

export async function socketsOf(pid: number | 'self', protocol: SocketRow['protocol']): Promise<SocketRow[]> {
  // A kernel may have no IPv6.
  const texts = await Promise.all([
    readFile(`/proc/${pid}/net/${protocol}`, 'latin1'),
    readFile(`/proc/${pid}/net/${protocol}6`, 'latin1').catch(() => ''),
  ]);
  return [...texts.join('').matchAll(ROW)].map(
    ([, local = '', address = '', remote = '', state, timer, ticks = '', inode]) => ({
      protocol,
      localPort: Number.parseInt(local, 16),
      remote: rangeOf(address),
      remotePort: Number.parseInt(remote, 16),
      isListening: state === LISTENING,
      isOrphan: inode === '0',
      keepAlive: timer === KEEPALIVE_TIMER && state === ESTABLISHED ? 10 * Number.parseInt(ticks, 16) : undefined,
    }),
  );
}
