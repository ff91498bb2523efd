// The tests' own internet: a resolver, and servers that say at which address they were reached.
// Usage: node servers.mjs LOG ADDRESS... Those that end in 53 have a resolver. LOG gets each name that it is asked for.
import { createSocket } from 'node:dgram';
import { appendFileSync } from 'node:fs';
import { createServer } from 'node:net';
import dns from 'dns-packet';

const [log, ...addresses] = process.argv.slice(2);
const NXDOMAIN = 3;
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
  // Too large for UDP, with the one address that has a server last.
  'large.test': { A: () => [...Array.from({ length: 99 }, (_, n) => at(100 + n)), at(17)] },
  'six.test': { AAAA: () => ['2001:db8:1::10'] },
  'rebind.test': { A: () => ['169.254.169.254', '127.0.0.11', at(18)], AAAA: () => ['fe80::1', '::ffff:169.254.1.1'] },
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

function reply(query, isUdp) {
  const { id, questions } = dns.decode(query);
  const [{ name, type }] = questions;
  appendFileSync(log, `${name} ${isUdp ? 'udp' : 'tcp'}\n`);
  const answers = recordsOf(name.toLowerCase(), type);
  const isCut = isUdp && answers?.length > 20;
  const flags = dns.RECURSION_AVAILABLE | (answers ? 0 : NXDOMAIN) | (isCut ? dns.TRUNCATED_RESPONSE : 0);
  return { type: 'response', id, flags, questions, answers: isCut ? [] : answers };
}

function serve(address, port, overUdp, overTcp) {
  const socket = createSocket(address.includes(':') ? 'udp6' : 'udp4').bind(port, address);
  socket.on('message', (bytes, client) => socket.send(overUdp(bytes), client.port, client.address));
  const onConnection = (client) => client.on('error', () => {}).on('data', (bytes) => client.write(overTcp(bytes)));
  createServer(onConnection).listen(port, address);
}

function overTcp(bytes) {
  const replies = [];
  for (let rest = bytes; rest.length; rest = rest.subarray(2 + rest.readUInt16BE())) {
    replies.push(dns.streamEncode(reply(rest.subarray(2), false)));
  }
  return Buffer.concat(replies);
}

for (const address of addresses) {
  for (const port of [443, 5432, 8001])
    serve(
      address,
      port,
      () => address,
      () => address,
    );
  if (/[.:]53$/.test(address)) serve(address, 53, (query) => dns.encode(reply(query, true)), overTcp);
}
setImmediate(() => appendFileSync(log, ''));
