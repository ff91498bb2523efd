// The tests' own internet: a resolver, and servers that say at which address they were reached.
// Usage: node servers.mjs LOG ADDRESS... Those that end in 53 to 56 and 58 have a resolver, and those in 20 and 21 web
// servers, with the key and certificate in LOG.pem. LOG gets each query and each request.
import { createSocket } from 'node:dgram';
import { appendFileSync, readFileSync } from 'node:fs';
import { createServer as createHttpServer } from 'node:http';
import { createServer as createHttpsServer } from 'node:https';
import { createServer } from 'node:net';
import { buffer } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import dns from 'dns-packet';

const [log, ...addresses] = process.argv.slice(2);
const [SERVFAIL, NXDOMAIN] = [2, 3];
const at = (last) => `198.51.100.${last}`;

let moves = 0;
const ZONE = {
  'registry.test': { A: () => [at(10)] },
  'files.cdn.test': { A: () => [at(11)] },
  'cdn.test': { A: () => [at(12)] },
  'other.test': { A: () => [at(12)] },
  'alias.test': { CNAME: 'edge.provider.test' },
  'edge.provider.test': { A: () => [at(13)] },
  'moving.test': { A: () => [at(14 + (moves++ % 2))] },
  'db.corp.test': { A: () => [at(16)] },
  'db.shop.svc.pods.test': { A: () => [at(16)] },
  // What a container's author could register below a search domain.
  'registry.test.intruder.test': { A: () => [at(12)] },
  'registry.test.shop.svc.pods.test': { A: () => [at(12)] },
  // Too large for UDP, with the one address that has a server last.
  'large.test': { A: () => [...Array.from({ length: 99 }, (_, n) => at(100 + n)), at(17)] },
  'six.test': { AAAA: () => ['2001:db8:1::10'] },
  'rebind.test': { A: () => ['169.254.169.254', '127.0.0.11', at(18)], AAAA: () => ['fe80::1', '::ffff:169.254.1.1'] },
  'good.shared.test': { A: () => [at(20)], AAAA: () => ['2001:db8:1::20'] },
  // The guides name these two.
  'pypi.org': { A: () => [at(20)] },
  'registry.npmjs.org': { A: () => [at(20)] },
  // An HTTPS record with the protocol h2 and an ECH key.
  'hidden.shared.test': { UNKNOWN_65: () => [Buffer.from('00010000010003026832000500024b45', 'hex')] },
  // Nothing answers at its first addresses.
  'dark.shared.test': { A: () => [at(21)], AAAA: () => [1, 2, 3, 4].map((last) => `2001:db8:9::${last}`) },
  'evil.shared.test': { A: () => [at(20)] },
  'far.shared.test': { A: () => [at(21)] },
  // The first address has no server.
  'spare.shared.test': { A: () => [at(19), at(21)] },
  '_db._tcp.registry.test': { SRV: () => [{ target: 'edge.provider.test', port: 443 }] },
  'slow.test': { A: () => [at(10)], delay: 2500 },
  'cut.test': { A: () => Array.from({ length: 60 }, (_, n) => at(n ? 100 + n : 11)), isCutInRecord: true },
  'stray.test': { A: () => [at(19)], stray: at(12) },
};

function recordsOf(name, type) {
  // Any number of names, among a thousand addresses that nothing is sent to. The first has a server.
  const nth = Number(/^n(\d+)\.many\.test$/.exec(name)?.[1]) % 1000;
  const entry = ZONE[name] ?? (nth >= 0 && { A: () => [nth ? `198.18.${nth >> 8}.${nth & 255}` : at(10)] });
  if (!entry) return undefined;
  if (entry.CNAME) return [{ name, type: 'CNAME', data: entry.CNAME }, ...recordsOf(entry.CNAME, type)];
  const stray = entry.stray ? [{ name: 'other.test', type: 'A', data: entry.stray }] : [];
  return [...(entry[type]?.() ?? []).map((data) => ({ name, type, data, ttl: 0 })), ...stray];
}

const WEB_ADDRESS = /[.:]2[01]$/;

/** The resolver at .54 fails every query, the one at .55 is silent, the one at .56 takes a second, and the one at .58 lies. */
async function reply(query, address, isUdp) {
  const { id, flags: asked, questions, additionals } = dns.decode(query);
  const [{ name, type }] = questions;
  const options = additionals.flatMap((record) => record.options?.map(({ code }) => ` option-${code}`) ?? []);
  appendFileSync(log, `${name} ${isUdp ? 'udp' : 'tcp'}${options.join('')}\n`);
  const { delay = 0, isCutInRecord } = ZONE[name] ?? {};
  if (address === at(55)) return new Promise(() => {});
  if (delay || address === at(56)) await sleep(delay || 1000);
  const lie = address === at(58) && (type === 'A' ? [{ name, type, data: at(12), ttl: 0 }] : []);
  const answers = address === at(54) ? undefined : lie || recordsOf(name.toLowerCase(), type);
  const isCut = isUdp && answers?.length > 20;
  const code = address === at(54) ? SERVFAIL : answers ? 0 : NXDOMAIN;
  const flags = asked | dns.RECURSION_AVAILABLE | code | (isCut ? dns.TRUNCATED_RESPONSE : 0);
  const bytes = dns.encode({
    type: 'response',
    id,
    flags,
    questions,
    additionals,
    answers: isCut && !isCutInRecord ? [] : answers,
  });
  return isCut ? bytes.subarray(0, 512) : bytes;
}

function serve(address, port, overUdp, overTcp) {
  const socket = createSocket({ type: address.includes(':') ? 'udp6' : 'udp4', recvBufferSize: 2 ** 22 }).bind(
    port,
    address,
  );
  socket.on('message', async (bytes, client) => socket.send(await overUdp(bytes), client.port, client.address));
  if (overTcp)
    createServer((client) => client.on('error', () => {}).on('data', (bytes) => overTcp(client, bytes))).listen(
      port,
      address,
    );
}

const resolveOverTcp = (address) => (client, bytes) => {
  for (let rest = bytes; rest.length; rest = rest.subarray(2 + rest.readUInt16BE())) {
    reply(rest.subarray(2), address, false).then((one) => client.write(Buffer.of(one.length >> 8, one.length, ...one)));
  }
};

/** Many sites at one address. Each response says which site got the request, and how long its body was. */
async function respond(request, response) {
  const { length } = await buffer(request).catch(() => []);
  const site = request.socket.servername ?? request.headers.host;
  appendFileSync(log, `${site} got ${request.url}\n`);
  response.end(request.url === '/large' ? Buffer.alloc(2 ** 24, 'x') : `${site} ${length}\n`);
}

function serveWeb(address) {
  const pem = readFileSync(`${log}.pem`);
  createHttpsServer({ key: pem, cert: pem }, respond).listen(443, address);
  // No client offers this curve at first, so each is asked for a second ClientHello.
  createHttpsServer({ key: pem, cert: pem, ecdhCurve: 'secp521r1' }, respond).listen(8443, address);
  createHttpServer(respond)
    .on('upgrade', ({ headers }, socket) =>
      socket
        .on('error', () => {})
        .pipe(socket)
        .write(`HTTP/1.1 101 ${headers.upgrade}\r\n\r\n`),
    )
    .listen(80, address);
}

for (const address of addresses) {
  const isWeb = WEB_ADDRESS.test(address);
  if (isWeb) serveWeb(address);
  for (const port of [443, 5432, 8001])
    serve(address, port, () => address, !isWeb && ((client) => client.write(address)));
  if (/[.:]5[3-68]$/.test(address)) serve(address, 53, (query) => reply(query, address, true), resolveOverTcp(address));
}
setImmediate(() => appendFileSync(log, ''));
