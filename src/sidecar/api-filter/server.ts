// The filtering socket. Each request is parsed, judged and written anew on a connection of its own to the engine, so
// the engine never reads as a request bytes that were not judged.
import { createServer, type IncomingMessage, request, type Server, type ServerResponse } from 'node:http';
import type { EngineApiRules } from '../../edits/api-rules.js';
import { errorReply, replyHeaders, requestHeaders, UNREACHABLE } from './headers.js';
import { judge } from './judge.js';
import { hangUp, tunnel } from './tunnel.js';

const MAX_CONNECTIONS = 256;
const MAX_PIPELINED = 64;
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

/** `log` hears of each refusal. */
export function filterServer(engine: string, rules: EngineApiRules, log: (reason: string) => void): Server {
  const judged = ({ method = '', url = '' }: IncomingMessage) => {
    const judgement = judge(method, url, rules);
    if (!judgement.allowed) log(judgement.reason);
    return judgement;
  };
  // No time limit: a build context may take long to send.
  const server = createServer(
    { requestTimeout: 0, keepAliveTimeout: 0, requireHostHeader: false },
    (incoming, response) => {
      const judgement = judged(incoming);
      if (!judgement.allowed) return answer(response, 403, judgement.reason);
      inTurn(incoming, response, () => relay(engine, judgement.url, incoming, response));
    },
  );
  for (const event of ['upgrade', 'connect']) {
    server.on(event, (incoming: IncomingMessage, client, rest: Buffer) => {
      client.on('error', () => client.destroy()).unshift(rest);
      const judgement = judged(incoming);
      if (judgement.allowed) void tunnel(engine, judgement.url, judgement.upgrade, incoming, client);
      else hangUp(client, 403, judgement.reason);
    });
  }
  return Object.assign(server, { maxConnections: MAX_CONNECTIONS, httpAllowHalfOpen: true });
}
