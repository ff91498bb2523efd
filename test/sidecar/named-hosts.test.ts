// The parsers that decide which host a connection names, against OpenSSL's and llhttp's reading of the same bytes.
import { createServer as createHttpServer } from 'node:http';
import { Duplex } from 'node:stream';
import { setImmediate as turn } from 'node:timers/promises';
import { connect, createServer as createTlsServer } from 'node:tls';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { readHello } from '../../src/runtime/sidecar/egress/client-hello.js';
import { readHead } from '../../src/runtime/sidecar/egress/http-request.js';
import { failureOf, queryFor, readQuery } from '../../src/runtime/sidecar/egress/query.js';

const numRuns = Number(process.env.FUZZ_RUNS ?? 2000);
const wire = (write = () => {}) =>
  new Duplex({ read() {}, write: (bytes, _, done) => done(void write(bytes)) }).on('error', () => {});

async function feed(server, bytes) {
  const socket = wire();
  server.emit('connection', socket);
  socket.push(bytes);
  await turn();
  await turn();
  socket.destroy();
}

const HELLO = await new Promise((resolve) =>
  connect({ socket: wire(resolve), servername: 'good.test' }).on('error', () => {}),
);

/** Changes bytes, drops some and adds some. */
const mutationsOf = (bytes, pieces) =>
  fc
    .array(fc.tuple(fc.nat(bytes.length), fc.nat(2), pieces), { maxLength: 3 })
    .map((changes) =>
      changes.reduce(
        (held, [at, dropped, added]) =>
          Buffer.concat([held.subarray(0, at), Buffer.from(added), held.subarray(at + dropped)]),
        bytes,
      ),
    );

test('a ClientHello is read however it is cut into records, and not before its end', () => {
  const message = HELLO.subarray(5);
  fc.assert(
    fc.property(fc.uniqueArray(fc.integer({ min: 1, max: message.length - 1 })), fc.nat(), (cuts, short) => {
      const ends = [...cuts.sort((a, b) => a - b), message.length];
      const parts = ends.map((end, index) => message.subarray(ends[index - 1] ?? 0, end));
      const bytes = Buffer.concat(parts.flatMap((part) => [Buffer.of(22, 3, 1, part.length >> 8, part.length), part]));
      expect([readHello(bytes), readHello(bytes.subarray(0, short % bytes.length))]).toEqual([
        { name: 'good.test', length: bytes.length },
        undefined,
      ]);
    }),
  );
});

test('where we read a name in a damaged ClientHello, OpenSSL reads the same or none', async () => {
  let [theirs, agreed] = [undefined, 0];
  const server = createTlsServer({
    SNICallback: (name) => {
      theirs = name;
    },
  });
  await fc.assert(
    fc.asyncProperty(mutationsOf(HELLO, fc.uint8Array({ maxLength: 2 })), async (bytes) => {
      const { name, length } = readHello(bytes) ?? {};
      if (!name || !/^[\w.-]+$/.test(name)) return;
      theirs = undefined;
      await feed(server, bytes.subarray(0, length));
      expect(theirs ?? name).toBe(name);
      if (theirs) agreed++;
    }),
    { numRuns },
  );
  expect(agreed).toBeGreaterThan(numRuns / 10);
});

test('where we pass a damaged request, llhttp reads the same host and the same body, or refuses it', async () => {
  const request = Buffer.from('POST /a HTTP/1.1\r\nHost: good.test:80\r\nAccept: */*\r\nContent-Length: 3\r\n\r\n');
  const pieces = fc.constantFrom(
    ...'\r\n \t:,@/+-0\0\x7f\xa0',
    '',
    '\r\n',
    '\r\nHost: evil.test',
    '\r\nContent-Length: 1',
    '\r\nTransfer-Encoding: chunked',
    'http://evil.test',
  );
  let [seen, agreed] = [[], 0];
  const server = createHttpServer((message) => {
    const own = { url: message.url, hosts: message.headersDistinct.host, size: 0 };
    seen.push(own);
    message.on('data', ({ length }) => {
      own.size += length;
    });
  });
  await fc.assert(
    fc.asyncProperty(mutationsOf(request, pieces), async (bytes) => {
      const { name, text, body } = readHead(bytes, false) ?? {};
      if (!name || body > 9999) return;
      seen = [];
      await feed(server, Buffer.from(text + (body === 'chunked' ? '0\r\n\r\n' : 'x'.repeat(body)), 'latin1'));
      if (!seen.length) return;
      expect(seen).toEqual([
        { url: expect.stringMatching(/^\//), hosts: [expect.any(String)], size: Number(body) || 0 },
      ]);
      expect(seen[0].hosts[0].replace(/:\d+$/, '')).toBe(name);
      agreed++;
    }),
    { numRuns },
  );
  expect(agreed).toBeGreaterThan(numRuns / 10);
});

test.each([
  'GET / HTTP/1.1\r\n\r\n',
  'CONNECT a:443 HTTP/1.1\r\nHost: a\r\n\r\n',
  'PRI * HTTP/2.0\r\n\r\n',
  'GET http://a.evil/ HTTP/1.1\r\nHost: a\r\n\r\n',
  'GET / HTTP/1.1\nHost: a\n\n',
  ...[
    'Host: b',
    ' b',
    'Host : b',
    'Content-Length: +1',
    'Content-Length:',
    'Transfer-Encoding: gzip',
    'Content-Length: 1\r\nTransfer-Encoding: chunked',
    'Transfer-Encoding: chunked\xa0',
  ].map((line) => `POST / HTTP/1.1\r\nHost: a\r\n${line}\r\n\r\n`),
])('%j names no host', (text) =>
  expect(readHead(Buffer.from(text, 'latin1'), true)).toEqual(expect.objectContaining({ length: 0 })),
);

test('what leaves of a damaged query is one question, for the name that was judged', () => {
  fc.assert(
    fc.property(mutationsOf(queryFor('a.good.test', 1), fc.uint8Array({ maxLength: 12 })), (bytes) => {
      const query = readQuery(bytes);
      if (typeof query !== 'object') return;
      expect(query.bytes.length - query.end).toBeLessThanOrEqual(55);
      expect(failureOf(query, 3).subarray(12, query.end)).toEqual(query.bytes.subarray(12, query.end));
      if (/^[\w-]+(?:\.[\w-]+)*$/.test(query.name))
        expect(query.bytes.toString('latin1', 12, query.end - 4).toLowerCase()).toBe(
          queryFor(query.name, 1).toString('latin1', 12, query.end - 4),
        );
    }),
    { numRuns },
  );
});
