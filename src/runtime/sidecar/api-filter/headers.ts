import type { IncomingMessage } from 'node:http';

/** Headers about one connection, and those by which some servers let a client change the method or path. */
const NOT_FORWARDED =
  /^(?:connection|keep-alive|upgrade|transfer-encoding|te|trailer|expect|proxy-.*|http2-settings|x-(?:http-)?method.*|x-(?:original|rewrite)-url)$/i;

export type HeaderLines = Record<string, string | string[]>;

/** Each line stays a line of its own, in its own spelling: BuildKit's session lists its methods that way. */
function linesOf({ rawHeaders }: IncomingMessage, unwanted: (name: string) => boolean): HeaderLines {
  const byName = new Map<string, [name: string, values: string[]]>();
  for (let at = 0; at < rawHeaders.length; at += 2) {
    const [name = '', value = ''] = rawHeaders.slice(at, at + 2);
    const entry = byName.get(name.toLowerCase()) ?? [name, []];
    entry[1].push(value);
    if (!unwanted(name)) byName.set(name.toLowerCase(), entry);
  }
  const entries = [...byName.values()];
  return Object.fromEntries(entries.map(([name, values]) => [name, values.length > 1 ? values : values.join()]));
}

export function requestHeaders(incoming: IncomingMessage): HeaderLines {
  const { headers, method } = incoming;
  // How the body is framed is said once, as our own parser read it, so that the engine cannot read it otherwise.
  const isBodiless = (method === 'GET' || method === 'HEAD') && !headers['content-length'];
  const length = isBodiless ? {} : { 'Content-Length': headers['content-length'] ?? '0' };
  return {
    Host: headers.host ?? 'engine',
    ...linesOf(incoming, (name) => NOT_FORWARDED.test(name) || /^(?:host|content-length)$/i.test(name)),
    ...(headers['transfer-encoding'] ? { 'Transfer-Encoding': 'chunked' } : (length as HeaderLines)),
  };
}

export const replyHeaders = (reply: IncomingMessage) => linesOf(reply, (name) => NOT_FORWARDED.test(name));

export const UNREACHABLE = "cannot reach the engine's socket. Check that the engine runs";

/** An error as the engine writes one, so that its clients show our words. */
export function errorReply(text: string): { headers: HeaderLines; body: string } {
  const body = `${JSON.stringify({ message: `entitled-runc: ${text}` })}\n`;
  return { headers: { 'content-type': 'application/json', 'content-length': String(Buffer.byteLength(body)) }, body };
}
