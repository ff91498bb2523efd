// The filtering socket. Each request is parsed, judged and written anew on a connection of its own to the engine, so
// the engine never reads as a request bytes that were not judged.
import { createServer, type IncomingMessage, request, type ServerResponse } from 'node:http';
import { createServer as createNetServer, type Server } from 'node:net';
import type { Duplex } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import type { EngineApiRules } from '../../../core/edits/api-rules.js';
import type { Denied } from '../config.js';
import { errorReply, replyHeaders, requestHeaders, UNREACHABLE } from './headers.js';
import { type Judgement, judge } from './judge.js';
import { hangUp, MAX_BODY, take, tunnel } from './tunnel.js';

const MAX_CONNECTIONS = 256;
const MAX_PIPELINED = 64;
/** What Go's server takes. A build sends all its registry logins in one header. */
const MAX_HEAD = 2 ** 20 + 4096;
const HALF_CLOSED_MS = 5000;

const waiting = new WeakMap<object, number>();

function answer(response: ServerResponse, status: number, text: string): void {
  const { headers, body } = errorReply(text);
  response.writeHead(status, headers).end(body);
}

function relay(socketPath: string, path: string, incoming: IncomingMessage, response: ServerResponse): void {
  const outgoing = request({
    socketPath,
    path,
    method: incoming.method,
    // Told to close, the engine may do so before our last write, and the error would cost us its answer.
    headers: { ...requestHeaders(incoming), connection: 'keep-alive' },
    agent: false,
    maxHeaderSize: MAX_HEAD,
  });
  outgoing.on('response', (reply) => {
    // A stream of events may say nothing for a long time, and its client waits for the head.
    response.writeHead(reply.statusCode ?? 502, replyHeaders(reply)).flushHeaders();
    reply.on('error', () => response.destroy()).pipe(response);
  });
  outgoing.on('error', () => (response.headersSent ? response.destroy() : answer(response, 502, UNREACHABLE)));
  // A client that has stopped sending may still wait for its answer, or may be gone. Silence decides.
  const { socket } = incoming;
  const onHalfClose = () => socket.setTimeout(HALF_CLOSED_MS);
  socket.setMaxListeners(0).once('end', onHalfClose);
  response.on('close', () => {
    socket.off('end', onHalfClose);
    outgoing.destroy();
  });
  incoming.pipe(outgoing);
}

/** Pipelined requests wait their turn, and only so many: the filter's memory is the host's, not the container's. */
function inTurn({ socket }: IncomingMessage, response: ServerResponse, work: () => void): void {
  const count = (change: number) => waiting.set(socket, (waiting.get(socket) ?? 0) + change).get(socket) ?? 0;
  if (response.socket) work();
  else if (count(1) > MAX_PIPELINED) socket.destroy();
  else response.once('socket', () => count(-1)).once('socket', work);
}

type Allowed = Extract<Judgement, { allowed: true }>;

/** Takes a connection away from the HTTP parser once the request's body is in. */
async function takeOver(engine: string, { url, upgrade: kind }: Allowed, incoming: IncomingMessage, client: Duplex) {
  const length = Number(incoming.headers['content-length'] ?? 0);
  // Of these routes, only the start of an exec has a body that the engine reads first.
  const isUnbounded = incoming.headers['transfer-encoding'] && /\/start(?:\?|$)/.test(url);
  if (length > MAX_BODY || isUnbounded)
    return hangUp(client, 400, 'a request to upgrade the connection needs a Content-Length of at most 1 MiB');
  try {
    // After an Upgrade header, Bun parses the body and Node 20 leaves it in the stream.
    const parsed = length ? await buffer(incoming) : Buffer.alloc(0);
    client.removeAllListeners('data').removeAllListeners('end').removeAllListeners('drain');
    const body = Buffer.concat([parsed, await take(client, length - parsed.length)]);
    await tunnel({ engine, url, kind, incoming, body }, client);
  } catch {
    client.destroy();
  }
}

/** `log` hears of each refusal. */
export function filterServer(engine: string, rules: EngineApiRules, log: (denied: Denied) => void): Server {
  const judged = ({ method = '', url = '' }: IncomingMessage) => {
    const judgement = judge(method, url, rules);
    if (!judgement.allowed) log({ kind: 'api', subject: method, reason: judgement.reason, api: judgement.api });
    return judgement;
  };
  // No time limit: a build context may take long to send.
  const options = { requestTimeout: 0, keepAliveTimeout: 0, requireHostHeader: false, maxHeaderSize: MAX_HEAD };
  const http = createServer(options, (incoming, response) => {
    const judgement = judged(incoming);
    if (!judgement.allowed) return answer(response, 403, judgement.reason);
    // Engines take these routes' connections over unasked. A chunked body is already a stream both ways.
    const isTakenOver = judgement.upgrade === 'duplex' && !incoming.headers['transfer-encoding'];
    inTurn(incoming, response, () =>
      isTakenOver
        ? takeOver(engine, judgement, incoming, incoming.socket)
        : relay(engine, judgement.url, incoming, response),
    );
  });
  for (const event of ['upgrade', 'connect']) {
    http.on(event, (incoming: IncomingMessage, client: Duplex, rest: Buffer) => {
      client.on('error', () => client.destroy()).unshift(rest);
      const judgement = judged(incoming);
      if (judgement.allowed) void takeOver(engine, judgement, incoming, client);
      else hangUp(client, 403, judgement.reason);
    });
  }
  Object.assign(http, { maxHeadersCount: 0, httpAllowHalfOpen: true });
  // A plain server in front, as Bun's HTTP server can neither hand its socket on nor take one over.
  const server = createNetServer({ allowHalfOpen: true }, (client) => http.emit('connection', client));
  return Object.assign(server, { maxConnections: MAX_CONNECTIONS });
}
