// The relay's own connection to a site. The client's connect has succeeded already, so it will not try the name's other
// addresses. We do that for it, as RFC 8305 has clients do, and give up on none before the kernel does.
import { connect, type Socket } from 'node:net';

const STAGGER_MS = 250;
const MOST_ADDRESSES = 6;

/** `first`, and then the two families in turns. */
function inOrder(first: string, all: readonly string[]): string[] {
  const [same = [], other = []] = [true, false].map((wanted) =>
    all.filter((one) => one !== first && (one.includes(':') === first.includes(':')) === wanted),
  );
  const turns = Array.from({ length: MOST_ADDRESSES }, (_, at) => [other[at], same[at]]).flat();
  return [first, ...turns.filter((one) => one !== undefined)].slice(0, MOST_ADDRESSES);
}

/** `others` is asked only if `first` is slow or fails. Nothing if no address answers, or `client` closes meanwhile. */
export function connectUpstream(
  first: string,
  others: () => string[],
  port: number,
  client: Socket,
): Promise<Socket | undefined> {
  return new Promise((resolve) => {
    const trying = new Set<Socket>();
    let [rest, timer]: [string[]?, NodeJS.Timeout?] = [];
    const finish = (winner?: Socket) => {
      clearTimeout(timer);
      client.off('close', giveUp);
      for (const socket of trying) if (socket !== winner) socket.destroy();
      trying.clear();
      resolve(winner);
    };
    const giveUp = () => finish();
    const next = () => {
      clearTimeout(timer);
      rest ??= inOrder(first, others()).slice(1);
      const host = rest.shift();
      if (host) attempt(host);
      else if (!trying.size) finish();
    };
    function attempt(host: string): void {
      const socket = connect({ host, port, allowHalfOpen: true, noDelay: true });
      trying.add(socket.once('connect', () => finish(socket)).on('error', () => trying.delete(socket) && next()));
      timer = setTimeout(next, STAGGER_MS);
    }
    if (client.destroyed) return resolve(undefined);
    client.on('close', giveUp);
    attempt(first);
  });
}
