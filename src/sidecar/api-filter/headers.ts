import type { IncomingHttpHeaders, IncomingMessage } from 'node:http';

/** Headers about one connection, and those by which some servers let a client change the method or path. */
const NOT_FORWARDED =
  /^(?:connection|keep-alive|upgrade|te|trailer|expect|proxy-.*|http2-settings|x-(?:http-)?method.*|x-(?:original|rewrite)-url)$/i;

const without = (headers: IncomingHttpHeaders, unwanted: (name: string) => boolean) =>
  Object.fromEntries(Object.entries(headers).filter(([name]) => !unwanted(name)));

export function requestHeaders({ headers, method }: IncomingMessage): IncomingHttpHeaders {
  // Node would otherwise announce a chunked body, which some of the engine's routes refuse.
  const needsLength = method !== 'GET' && method !== 'HEAD' && !headers['transfer-encoding'];
  return { ...(needsLength && { 'content-length': '0' }), ...without(headers, (name) => NOT_FORWARDED.test(name)) };
}

export function replyHeaders({ headers }: IncomingMessage): IncomingHttpHeaders {
  return without(headers, (name) => NOT_FORWARDED.test(name) || name === 'transfer-encoding');
}

export const UNREACHABLE = "cannot reach the engine's socket. Check that the engine runs";

/** An error as the engine writes one, so that its clients show our words. */
export function errorReply(text: string): { headers: IncomingHttpHeaders; body: string } {
  const body = `${JSON.stringify({ message: `entitled-runc: ${text}` })}\n`;
  return { headers: { 'content-type': 'application/json', 'content-length': String(Buffer.byteLength(body)) }, body };
}
