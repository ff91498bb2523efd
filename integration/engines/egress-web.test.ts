// https:// and http:// let a container reach one site at an address that many share.
import { afterAll, beforeAll, expect, test } from 'vitest';
import { needing } from '../harness/needs.mjs';
import { DOCKER_IN_WORLD, dockerInWorld } from '../world/docker.mjs';
import { at } from '../world/world.mjs';

const [GOOD, EVIL, FAR, SPARE] = ['good', 'evil', 'far', 'spare'].map((name) => `${name}.shared.test`);
const LIST = [GOOD, `${GOOD}:8443`, FAR].map((place) => `https://${place}`).concat(`http://${GOOD}`, `http://${SPARE}`);
const DENIED = String.raw`\x15\x03\x03\x00\x02\x021`;

let host;
let held;
let plain;
const speak = (container, port, ...pieces) =>
  container.exec('python3', '/world/speak.py', GOOD, String(port), ...pieces);
const get = (name, path = '/', more = '') => String.raw`GET ${path} HTTP/1.1\r\nHost: ${name}\r\n${more}\r\n`;

needing(DOCKER_IN_WORLD)('network.allow with a scheme', () => {
  beforeAll(async () => {
    host = await dockerInWorld();
    [held, plain] = await Promise.all([LIST, [GOOD, FAR]].map((list) => host.container(list, '--network=own')));
  });
  afterAll(() => host?.stop());

  test.concurrent.each([
    [['-4', `https://${GOOD}`], `${GOOD} 0`],
    [['-6', `https://${GOOD}`], `${GOOD} 0`],
    [['--tls-max', '1.2', `https://${GOOD}`], `${GOOD} 0`],
    [[`https://${GOOD}:8443`], `${GOOD} 0`],
    [['-6', `http://${GOOD}/a`, `http://${GOOD}/b`], `${GOOD} 0\n${GOOD} 0`],
    [['--http2', `http://${GOOD}`], `${GOOD} 0`],
    [['-d', 'abc', '-H', 'Transfer-Encoding: chunked', `http://${GOOD}`, `http://${GOOD}`], `${GOOD} 3\n${GOOD} 3`],
    [[`http://${SPARE}`], `${SPARE} 0`],
    ...['http', 'https'].map((scheme) => [
      ['-o', '/dev/null', '-w', '%{size_download}', `${scheme}://${GOOD}/large`],
      String(2 ** 24),
    ]),
  ])('curl %j gets through', async (words, output) => expect(await held.curl(...words)).toBe(output));

  test.concurrent.each(['http', 'https'])('a large upload over %s arrives whole', async (scheme) => {
    expect(await held.exec('sh', '-c', `head -c 20000000 /dev/zero | curl -sSk -T - ${scheme}://${GOOD}`)).toBe(
      `${GOOD} 20000000`,
    );
  });

  test.concurrent.each([
    [
      'another site',
      [`https://${EVIL}`, '--connect-to', `::${GOOD}`],
      /access denied/,
      `https://${EVIL}, asked for at`,
    ],
    [
      'a site that is elsewhere',
      [`https://${FAR}`, '--connect-to', `::${GOOD}`],
      /access denied/,
      'which that name does not lead to',
    ],
    [
      'no name',
      [`https://${at(20)}`, '--connect-to', `::${GOOD}`],
      /access denied/,
      `named no host that can be checked, and ${GOOD}:443`,
    ],
    [
      'another Host',
      [`http://${GOOD}`, '-H', `Host: ${EVIL}`],
      /^entitled-runc: http:\/\/evil/,
      `http://${EVIL}, asked for at`,
    ],
    ['a whole URL', [`http://${GOOD}`, '--request-target', `http://${EVIL}/`], /^entitled-runc: /, ':80 named no host'],
  ])('%s is refused and logged, where the bare name lets it through', async (_, words, pattern, reason) => {
    expect(await plain.curl(...words)).toMatch(/^\S+ 0$/);
    expect(await held.curl(...words)).toMatch(pattern);
    expect(held.refusals().join()).toContain(reason);
  });

  test.concurrent('a ClientHello in many records and packets is judged, and so is a second one', async () => {
    expect(await speak(held, 443, `hello:${GOOD}`)).toMatch(/^\\x16\\x03\\x03/);
    expect(await speak(held, 443, `hello:${EVIL}`)).toBe(DENIED);
    const retried = (container) => speak(container, 8443, `hello:${GOOD}`, 'hello:second.shared.test');
    expect([(await retried(plain)).endsWith(DENIED), (await retried(held)).endsWith(DENIED)]).toEqual([false, true]);
    expect(held.refusals().join()).toContain('https://second.shared.test:8443');
  });

  test.concurrent.each([
    ['later', (own) => [get(GOOD), get(EVIL, own)]],
    ['pipelined', (own) => [get(GOOD) + get(EVIL, own)]],
    ['after-body', (own) => [`${get(GOOD, '/', String.raw`Content-Length: 2\r\n`)}ab${get(EVIL, own)}`]],
    [
      'after-chunks',
      (own) => [
        get(GOOD, '/', String.raw`Transfer-Encoding: chunked\r\n`) + String.raw`1\r\na\r\n0\r\n\r\n` + get(EVIL, own),
      ],
    ],
    ['not-upgraded', (own) => [get(GOOD, '/', String.raw`Upgrade: websocket\r\n`), get(EVIL, own)]],
  ])('every request is judged: %s', async (name, piecesFor) => {
    const [withPlain, withHeld] = await Promise.all([
      speak(plain, 80, ...piecesFor(`/${name}-plain`)),
      speak(held, 80, ...piecesFor(`/${name}-held`)),
    ]);
    expect([withPlain, withHeld].map((text) => text.match(/200 OK/g).length)).toEqual([2, 1]);
    expect(host.log().match(new RegExp(`/${name}-\\w+`, 'g'))).toEqual([`/${name}-plain`]);
  });

  test.concurrent('a WebSocket works', async () => {
    const upgrade = get(GOOD, '/', String.raw`Connection: upgrade\r\nUpgrade: websocket\r\n`);
    expect(await speak(held, 80, upgrade, String.raw`\x81frame`)).toMatch(/101 websocket.*\\x81frame$/);
  });

  test.concurrent('QUIC, another protocol and another port are refused', async () => {
    const overUdp = `import socket; own = socket.socket(type=socket.SOCK_DGRAM); own.connect(('${GOOD}', 443)); own.send(b'x'); print(own.recv(99))`;
    expect(await Promise.all([plain, held].map((one) => one.exec('python3', '-c', overUdp)))).toEqual([
      `b'${at(20)}'`,
      expect.stringContaining('not permitted'),
    ]);
    expect(await speak(held, 443, String.raw`SSH-2.0-x\r\n\r\n`)).toContain('403 Forbidden');
    expect(await speak(held, 443, get(GOOD))).toContain(`http://${GOOD}:443, asked for at`);
    expect(await speak(held, 5432, 'x')).toContain('ConnectionRefusedError');
  });

  test.concurrent('a wildcard covers its subdomains, and a neighbour in the namespace keeps its own list', async () => {
    const wide = await host.container(['https://*.shared.test']);
    const [narrow, free] = await Promise.all(
      [[`https://${GOOD}`], []].map((list) => host.container(list, `--network=container:${wide.id}`)),
    );
    const answers = await Promise.all(
      [wide, narrow, free].map((one) =>
        one.curl('-4', `https://${EVIL}`, '--connect-to', `::${one === narrow ? GOOD : EVIL}`),
      ),
    );
    expect(answers).toEqual([`${EVIL} 0`, expect.stringContaining('access denied'), `${EVIL} 0`]);
    expect(await narrow.curl(`https://${GOOD}`)).toBe(`${GOOD} 0`);
  });

  test.concurrent("the sidecar's ports answer neither the network nor the container", async () => {
    const ports = [...(await held.exec('cat', '/proc/net/tcp6')).matchAll(/^ *\d+: 0+:(\w+) 0+:0+ 0A/gm)].map(
      ([, port]) => Number.parseInt(port, 16),
    );
    const address = await host.must([
      'docker',
      'inspect',
      '-f',
      '{{.NetworkSettings.Networks.own.IPAddress}}',
      held.id,
    ]);
    expect(ports).toHaveLength(4);
    for (const port of ports) {
      const tries = [
        host.run(['timeout', '1', 'bash', '-c', `: </dev/tcp/${address}/${port}`]),
        held.exec('nc', '-w', '10', '127.0.0.1', String(port)),
      ];
      expect(await Promise.all(tries)).toMatchObject([{ exitCode: 124 }, expect.stringContaining('refused')]);
    }
  });
});
