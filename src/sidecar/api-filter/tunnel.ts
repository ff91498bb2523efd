// A request that asks to take over its connection, as attach and exec do.
import { once } from 'node:events';
import { type IncomingHttpHeaders, type IncomingMessage, STATUS_CODES } from 'node:http';
import { connect } from 'node:net';
import type { Duplex } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import { errorReply, requestHeaders, UNREACHABLE } from './headers.js';
import type { Route } from './routes.js';

function head(firstLine: string, headers: IncomingHttpHeaders): Buffer {
  const lines = Object.entries(headers).flatMap(([name, value]) => [value].flat().map((one) => `${name}: ${one}\r\n`));
  return Buffer.from(`${firstLine}\r\n${lines.join('')}\r\n`, 'latin1');
}

export function hangUp(client: Duplex, status: number, text: string): void {
  const { headers, body } = errorReply(text);
  client.write(head(`HTTP/1.1 ${status} ${STATUS_CODES[status]}`, { ...headers, connection: 'close' }));
  client.end(body, () => client.destroy());
}

/** Exactly `count` bytes, leaving what follows in the stream. */
async function take(stream: Duplex, count: number): Promise<Buffer> {
  for (;;) {
    const bytes: Buffer | null = count ? stream.read(count) : Buffer.alloc(0);
    if (bytes?.length === count) return bytes;
    if (bytes || stream.readableEnded || stream.destroyed) throw new Error('the stream ended early');
    const settled = new AbortController();
    const { signal } = settled;
    await Promise.race(['readable', 'end', 'close'].map((name) => once(stream, name, { signal }))).finally(() =>
      settled.abort(),
    );
  }
}

const MAX_BODY = 1024 * 1024;
const SWITCHING = 'HTTP/1.1 101 ';

export async function tunnel(
  engine: string,
  url: string,
  kind: Route['upgrade'],
  incoming: IncomingMessage,
  client: Duplex,
) {
  const length = Number(incoming.headers['content-length'] ?? 0);
  if (incoming.headers['transfer-encoding'] || length > MAX_BODY) {
    return hangUp(client, 400, 'a request to upgrade the connection needs a Content-Length of at most 1 MiB');
  }
  const upstream = connect({ path: engine, allowHalfOpen: true }).on('error', () => {});
  client.on('close', () => upstream.destroy());
  try {
    // Bun parses the body of such a request, and Node 20 leaves it in the stream.
    const parsed = await buffer(incoming);
    const body = Buffer.concat([parsed, await take(client, length - parsed.length)]);
    const connection = kind ? { connection: 'Upgrade', upgrade: incoming.headers.upgrade } : { connection: 'close' };
    const headers = { ...requestHeaders(incoming), ...connection };
    upstream.write(Buffer.concat([head(`${incoming.method} ${url} HTTP/1.1`, headers), body]));
    const start = await take(upstream, SWITCHING.length);
    client.write(start);
    upstream.on('error', () => client.destroy()).pipe(client);
    client.on('finish', () => client.destroy());
    // Unless the engine has switched, it would read the client's next bytes as a request that nobody judged.
    if (kind === 'duplex' && start.toString() === SWITCHING) client.pipe(upstream);
    else client.on('end', () => upstream.end()).resume();
    if (start.toString() !== SWITCHING && kind) upstream.end();
  } catch {
    hangUp(client, 502, UNREACHABLE);
  }
}
