// A request that takes over its connection, as attach and exec do, with an Upgrade header or without.
import { once } from 'node:events';
import { type IncomingMessage, STATUS_CODES } from 'node:http';
import { connect } from 'node:net';
import type { Duplex } from 'node:stream';
import { errorReply, type HeaderLines, requestHeaders, UNREACHABLE } from './headers.js';
import type { Route } from './routes.js';

export const MAX_BODY = 1024 * 1024;
const MAX_REPLY_HEAD = 64 * 1024;

function head(firstLine: string, headers: HeaderLines): Buffer {
  const lines = Object.entries(headers).flatMap(([name, value]) => [value].flat().map((one) => `${name}: ${one}\r\n`));
  return Buffer.from(`${firstLine}\r\n${lines.join('')}\r\n`, 'latin1');
}

export function hangUp(client: Duplex, status: number, text: string): void {
  const { headers, body } = errorReply(text);
  client.write(head(`HTTP/1.1 ${status} ${STATUS_CODES[status]}`, { ...headers, connection: 'close' }));
  client.end(body, () => client.destroy());
}

/** Exactly `count` bytes, or without it whatever comes next. What follows stays in the stream. */
export async function take(stream: Duplex, count?: number): Promise<Buffer> {
  for (;;) {
    const bytes: Buffer | null = count === 0 ? Buffer.alloc(0) : stream.read(count);
    if (bytes && bytes.length === (count ?? bytes.length)) return bytes;
    if (bytes || stream.readableEnded || stream.destroyed) throw new Error('the stream ended early');
    const settled = new AbortController();
    const { signal } = settled;
    await Promise.race(['readable', 'end', 'close'].map((name) => once(stream, name, { signal }))).finally(() =>
      settled.abort(),
    );
  }
}

/** The head of the engine's reply, with whatever came along with it. */
async function replyStart(upstream: Duplex): Promise<Buffer> {
  let start = await take(upstream);
  while (!start.includes('\r\n\r\n') && start.length < MAX_REPLY_HEAD)
    start = Buffer.concat([start, await take(upstream)]);
  return start;
}

function hasTakenOver(start: Buffer): boolean {
  const [text = ''] = start.toString('latin1').split('\r\n\r\n');
  const isRawStream = /^content-type: application\/vnd\.docker\.\w+-stream/im.test(text);
  const isFramed = /^(?:content-length|transfer-encoding):/im.test(text);
  return /^HTTP\/1\.[01] 101 /.test(text) || (/^HTTP\/1\.[01] 200 /.test(text) && isRawStream && !isFramed);
}

export interface Tunnel {
  engine: string;
  url: string;
  kind: Route['upgrade'];
  incoming: IncomingMessage;
  body: Buffer;
}

export async function tunnel({ engine, url, kind, incoming, body }: Tunnel, client: Duplex): Promise<void> {
  const upstream = connect({ path: engine, allowHalfOpen: true }).on('error', () => {});
  client.on('close', () => upstream.destroy());
  try {
    const upgrade = kind && incoming.headers.upgrade;
    const connection: HeaderLines = upgrade ? { Connection: 'Upgrade', Upgrade: upgrade } : { Connection: 'close' };
    const { 'Transfer-Encoding': _, ...own } = requestHeaders(incoming);
    const headers = { ...own, 'Content-Length': String(body.length), ...connection };
    upstream.write(Buffer.concat([head(`${incoming.method} ${url} HTTP/1.1`, headers), body]));

    const start = await replyStart(upstream);
    client.write(start);
    upstream.on('error', () => client.destroy()).pipe(client);
    client.on('finish', () => client.destroy());
    // Unless the engine has taken over, it would read the client's next bytes as a request that nobody judged.
    if (kind === 'duplex' && hasTakenOver(start)) client.pipe(upstream);
    else client.on('end', () => upstream.end()).resume();
    if (upgrade && !hasTakenOver(start)) upstream.end();
  } catch {
    hangUp(client, 502, UNREACHABLE);
  }
}
