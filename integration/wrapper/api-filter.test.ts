import { once } from 'node:events';
import { chmodSync, chownSync, readdirSync, readFileSync } from 'node:fs';
import { get } from 'node:http';
import { connect } from 'node:net';
import { Readable } from 'node:stream';
import { text } from 'node:stream/consumers';
import { expect, test } from 'vitest';
import { expectRefusal, makeBundle } from '../harness/bundle.mjs';
import { CONTAINERS, needing } from '../harness/needs.mjs';
import { until } from '../harness/programs.mjs';
import { mockEngine } from '../harness/promises.mjs';
import { scratch } from '../harness/scratch.mjs';
import { bind } from '../harness/specs.mjs';

async function withEngine(request, { handler, ...options } = {}) {
  const socket = `${scratch()}/docker.sock`;
  const seen = [];
  await mockEngine(socket, (incoming, response) => {
    seen.push(`${incoming.method} ${incoming.url}`);
    if (handler) handler(incoming, response);
    else response.end('{}');
  });
  const edit = (spec) => spec.mounts.push(bind(socket, '/run/docker.sock'));
  return { ...makeBundle({ args: ['sleep', '300'], ...options, request, edit }), socket, seen };
}

/** Starts the container, and finds its socket as the container sees it. */
async function started(bundle) {
  await bundle.start();
  const { pid } = JSON.parse((await bundle.runc(['state', bundle.id])).stdout);
  return `/proc/${pid}/root/run/docker.sock`;
}

/** The pids of the bundle's filters, known by the names under which they bound their sockets. */
function filterOf(bundle) {
  const name = bundle.spec().mounts.at(-1).source.split('/').at(-1);
  const pids = readFileSync('/proc/net/unix', 'utf8').match(new RegExp(`(?<=${name}\\.tmp-)\\d+`, 'g'));
  return pids ? [...new Set(pids)].join() : undefined;
}

const send = (path, bytes) => text(connect({ path, allowHalfOpen: true }).end(bytes));
const statuses = (reply) => [...reply.matchAll(/HTTP\/1.1 (\d+)/g)].map(([, status]) => Number(status));
const ask = (target, method = 'GET', more = '') => `${method} ${target} HTTP/1.1\r\nHost: engine\r\n${more}\r\n`;
const UPGRADE = 'Connection: Upgrade\r\nUpgrade: tcp\r\n';

needing(CONTAINERS)('the API filter', () => {
  test('judges every request on a connection by the path that the engine would route', async () => {
    const bundle = await withEngine('engine.api=containers:read');
    const targets = {
      '/v1.41/containers/json?all=1': 200,
      '/containers/x/%61rchive': 403,
      '/containers/json/../x/export': 403,
      '//v1.41//containers/./json': 200,
      '/containers/x%2flogs': 403,
      '/v4.0.0/libpod/containers/json': 403,
      '/_ping': 200,
    };
    const reply = await send(
      await started(bundle),
      Object.keys(targets)
        .map((target) => ask(target))
        .join(''),
    );
    expect(statuses(reply)).toEqual(Object.values(targets));
    expect(reply).toContain(
      '{"message":"entitled-runc: GET \\"/containers/x/archive\\" needs the entitlement engine.api=archive:read"}',
    );
    expect(bundle.seen).toEqual(['GET /v1.41/containers/json?all=1', 'GET /v1.41/containers/json', 'GET /_ping']);
    expect(readFileSync(`${bundle.home}/start.log`, 'utf8')).toContain('engine.api=export:read');
  });

  test('passes nothing on behind an upgrade that the engine declines, or that the route has no use for', async () => {
    const bundle = await withEngine('engine.api=exec:write');
    const socket = await started(bundle);
    const smuggled = ask('/containers/create', 'POST');
    expect(statuses(await send(socket, ask('/exec/x/start', 'POST', UPGRADE) + smuggled))).toEqual([200]);
    expect(statuses(await send(socket, ask('/_ping', 'GET', UPGRADE) + smuggled))).toEqual([200]);
    expect(statuses(await send(socket, ask('/containers/x/attach', 'POST', UPGRADE)))).toEqual([403]);
    expect(bundle.seen).toEqual(['POST /exec/x/start', 'GET /_ping']);
  });

  test('passes a head of half a megabyte, and repeated headers as separate lines, both ways', async () => {
    const handler = ({ rawHeaders }, response) =>
      response
        .setHeader(
          'X-Seen',
          rawHeaders.filter((one) => /^\/a\//.test(one)),
        )
        .end();
    const bundle = await withEngine('engine.api=build:write', { handler });
    const headers = `X-Registry-Config: ${'a'.repeat(500_000)}\r\nX-Calls: /a/One\r\nX-Calls: /a/Two\r\n`;
    expect(await send(await started(bundle), ask('/build', 'POST', headers))).toContain(
      'X-Seen: /a/One\r\nX-Seen: /a/Two',
    );
  });

  test('hangs up on a client that queues requests without end', async () => {
    const bundle = await withEngine('engine.api=events:read', { handler: (_, response) => response.flushHeaders() });
    const client = connect(await started(bundle)).on('error', () => {});
    client.resume().write(ask('/events').repeat(200));
    await until('the connection to close', () => client.closed, 10);
    expect(bundle.seen.length).toBeLessThan(2);
  });

  test('streams a gigabyte in constant memory', async () => {
    const chunk = Buffer.alloc(2 ** 20);
    const handler = (_, response) => Readable.from(Array(1024).fill(chunk)).pipe(response);
    const bundle = await withEngine('engine.api=export:read', { handler });
    const [reply] = await once(get({ socketPath: await started(bundle), path: '/containers/x/export' }), 'response');
    // A reader that stalls must hold the engine back, and not fill the filter.
    await new Promise((done) => setTimeout(done, 1500));
    let size = 0;
    for await (const part of reply) size += part.length;
    expect(size).toBe(2 ** 30);
    expect(Number(/VmHWM:\s+(\d+)/.exec(readFileSync(`/proc/${filterOf(bundle)}/status`, 'utf8'))[1])).toBeLessThan(
      200 * 1024,
    );
  });

  test("lets in only the users that the engine's socket does", async () => {
    const answer = async (uid) => {
      const bundle = await withEngine('engine.api=events:read', { uid, args: ['probe', 'engine:/_ping'] });
      chownSync(bundle.socket, 0, 1000);
      chmodSync(bundle.socket, 0o660);
      return (await bundle.run()).stdout;
    };
    expect([await answer(1000), await answer(2000)]).toEqual(['engine:/_ping=200', 'engine:/_ping=EACCES']);
  });

  test('ends with its container, and leaves the container no API if it dies', async () => {
    const [stopped, orphaned] = [
      await withEngine('engine.api=events:read'),
      await withEngine('engine.api=events:read'),
    ];
    await Promise.all([started(stopped), started(orphaned)]);
    expect(filterOf(stopped)).toBeDefined();
    await stopped.wrapper(['kill', stopped.id, 'KILL']);
    await until('the filter to end', () => !filterOf(stopped), 10);

    const ping = async () => (await orphaned.wrapper(['exec', orphaned.id, 'probe', 'engine:/_ping'])).stdout;
    expect(await ping()).toBe('engine:/_ping=200');
    process.kill(Number(filterOf(orphaned)), 'SIGKILL');
    await until('the filter to die', () => !filterOf(orphaned), 10);
    expect(await ping()).toBe('engine:/_ping=ECONNREFUSED');
  });

  test('leaves nothing after a failed create', async () => {
    const bundle = await withEngine('engine.api=events:read', { args: ['no-such-program'] });
    expect((await bundle.wrapper(['create', bundle.id])).stderr).toContain('no-such-program');
    await until('the filter to end', () => !filterOf(bundle), 10);
    expect(readdirSync(bundle.folder).filter((name) => !name.startsWith('config.json'))).toEqual(['rootfs']);
  });

  test('leaves the running container its filter, and no second one, when its id is used again', async () => {
    const bundle = await withEngine('engine.api=events:read');
    await started(bundle);
    const first = filterOf(bundle);
    expect((await bundle.wrapper(['create', bundle.id])).stderr).toContain('already exists');
    await until('the second filter to end', () => filterOf(bundle) === first, 10);
    expect((await bundle.wrapper(['exec', bundle.id, 'probe', 'engine:/_ping'])).stdout).toBe('engine:/_ping=200');
  });

  test('refuses a socket inside a mounted folder, and never adds one', async () => {
    const { socket } = await withEngine('');
    const edit = (spec) => spec.mounts.push(bind(socket.replace('/docker.sock', ''), '/outside'));
    expectRefusal(await makeBundle({ request: 'engine.api=events:read', edit }).run(), /Mount the socket by itself/);
    expect(
      (await makeBundle({ request: 'engine.api=events:read', args: ['probe', 'engine:/_ping'] }).run()).stdout,
    ).toBe('engine:/_ping=ENOENT');
  });
});
