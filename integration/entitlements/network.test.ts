import { readlinkSync } from 'node:fs';
import { expect, test } from 'vitest';
import { ALLOW_ALL, makeBundle, observe, sleeping } from '../harness/bundle.mjs';
import { CONTAINERS, needing } from '../harness/needs.mjs';
import { answers, ENGINE_SPECS, withoutNamespace } from '../harness/specs.mjs';

const NAMESPACE = 'link:/proc/self/ns/net';
const denied = expect.stringMatching(/^(?:EPERM|EACCES|ENOSYS)$/);

needing(CONTAINERS)('the network family', () => {
  test.each(ENGINE_SPECS)('network.none leaves Unix sockets only, on %s', async (base) => {
    const questions = [
      'tcp',
      'udp',
      'netlink',
      'tcp-high-bits',
      'io_uring',
      'unix',
      'entries:/proc/sys/net',
      'entries:/sys/class/net',
    ];
    const without = await observe(questions, { base });
    expect(without).toMatchObject({ tcp: 'ok', udp: 'ok', netlink: 'ok', 'tcp-high-bits': 'ok', unix: 'ok' });
    expect(without['entries:/proc/sys/net']).not.toBe('0');
    expect(await observe(questions, { base, request: 'network.none' })).toEqual({
      ...{ tcp: denied, udp: denied, netlink: denied, 'tcp-high-bits': denied, io_uring: denied, unix: 'ok' },
      ...{ 'entries:/proc/sys/net': '0', 'entries:/sys/class/net': '0' },
    });
  });

  test('network.none shuts io_uring, which is open without it', async () => {
    expect(await observe(['io_uring'], { base: 'runc-default' })).toEqual({ io_uring: 'ok' });
    expect(await observe(['io_uring'], { base: 'runc-default', request: 'network.none' })).toEqual({
      io_uring: 'EPERM',
    });
  });

  test('network.none leaves a namespace that the spec joins, and network.user stays in it', async () => {
    const pod = await sleeping();
    const path = `/proc/${JSON.parse((await pod.wrapper(['state', pod.id])).stdout).pid}/ns/net`;
    const edit = (spec) =>
      Object.assign(
        spec.linux.namespaces.find(({ type }) => type === 'network'),
        { path },
      );
    expect((await observe([NAMESPACE], { edit, request: 'network.none' }))[NAMESPACE]).not.toBe(readlinkSync(path));
    expect(await observe([NAMESPACE, 'listen:80'], { edit, request: 'network.user' })).toEqual({
      [NAMESPACE]: readlinkSync(path),
      'listen:80': 'EACCES',
    });
  });

  test.each(ENGINE_SPECS)('network.user keeps to ordinary sockets and high ports, on %s', async (base) => {
    const questions = ['listen:80', 'listen:8080', 'udp', 'raw', 'net-admin'];
    expect(await observe(questions, { base })).toMatchObject({ 'listen:80': 'ok' });
    expect(await observe(questions, { base, request: 'network.user' })).toEqual({
      ...{ 'listen:80': 'EACCES', 'listen:8080': 'ok', udp: 'ok', raw: 'EPERM', 'net-admin': 'EPERM' },
    });
  });

  test.each(['by leaving it out', 'by a path'])(
    "network.user leaves the host's namespace, named %s, with a warning",
    async (way) => {
      const edit = (spec) => {
        withoutNamespace(spec, 'network');
        if (way === 'by a path') spec.linux.namespaces.push({ type: 'network', path: `/proc/${process.pid}/ns/net` });
      };
      expect(await observe([NAMESPACE], { edit })).toEqual({ [NAMESPACE]: readlinkSync('/proc/self/ns/net') });
      const { stdout, stderr } = await makeBundle({ edit, request: 'network.user', args: ['probe', NAMESPACE] }).run();
      expect(answers(stdout)[NAMESPACE]).toMatch(/^net:/);
      expect(answers(stdout)[NAMESPACE]).not.toBe(readlinkSync('/proc/self/ns/net'));
      expect(stderr).toMatch(/warning: network.user: .*host's network/);
    },
  );

  test.each(ENGINE_SPECS)('network.user and network.server leave four socket families of %s', async (base) => {
    const open = async (request) => (await observe(['families'], { base, request })).families;
    expect((await open('')).split(' ').length).toBeGreaterThan(30);
    expect([await open('network.user'), await open('network.server')]).toEqual(['1 2 10 16', '1 2 10 16']);
  });

  test.each(['network.user', 'network.server'])('%s shuts AF_VSOCK, which passes any namespace', async (request) => {
    // A kernel without the family says so only past the filter.
    expect((await observe(['vsock'], { base: 'runc-default' })).vsock).toMatch(/^(?:ok|EAFNOSUPPORT)$/);
    expect(await observe(['vsock', 'tcp'], { base: 'runc-default', request })).toEqual({ vsock: 'EPERM', tcp: 'ok' });
  });

  test.each(ENGINE_SPECS)('network.server keeps port 80 and shuts raw sockets, on %s', async (base) => {
    const got = await observe(['listen:80', 'raw', 'net-admin'], { base, request: 'network.server' });
    expect(Object.values(got)).toEqual(['ok', 'EPERM', 'EPERM']);
  });

  test.each(ENGINE_SPECS)('network.proxy and network.admin grant to a non-root user, on %s', async (base) => {
    const options = { base, uid: 1000, policy: ALLOW_ALL };
    const questions = ['listen:80', 'raw', 'net-admin'];
    expect(await observe(questions, options)).toMatchObject({ raw: 'EPERM', 'net-admin': 'EPERM' });
    expect(await observe(questions, { ...options, request: 'network.proxy' })).toEqual({
      'listen:80': 'ok',
      raw: 'ok',
      'net-admin': 'EPERM',
    });
    expect(await observe(questions, { ...options, request: 'network.admin' })).toEqual({
      'listen:80': 'ok',
      raw: 'ok',
      'net-admin': 'ok',
    });
  });
});
