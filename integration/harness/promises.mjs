// What each built-in entitlement promises, as answers that the probe gets from the kernel.

import { once } from 'node:events';
import { readlinkSync } from 'node:fs';
import { createServer } from 'node:http';
import { onTestFinished } from 'vitest';

const denied = /^(?:EPERM|EACCES|ENOSYS)$/;
/** Unix, IPv4, IPv6 and netlink. */
const ORDINARY = '1 2 10 16';
const notThis = (pids) => new RegExp(`^pid:\\[(?!${pids.slice(5, -1)}\\])`);
const confined = {
  ptrace: denied,
  mount: denied,
  userns: denied,
  keyctl: denied,
  'status:NoNewPrivs': '1',
  thread: 'ok',
};

/**
 * These hold beside any other entitlement that does not conflict, on a host with this PID namespace and a process
 * with this pid. The device 1:11 is /dev/kmsg.
 */
export const promisesOn = (hostPids, pid) => ({
  'network.none': { tcp: denied, io_uring: denied, unix: 'ok' },
  'network.user': { 'listen:8080': 'ok', 'listen:80': denied, raw: denied, families: ORDINARY },
  'network.server': { 'listen:80': 'ok', raw: denied, families: ORDINARY },
  'network.proxy': { 'listen:80': 'ok', raw: 'ok', 'net-admin': denied },
  'network.admin': { 'net-admin': 'ok' },
  'security.confined': { ...confined, 'read:/secret': denied },
  'security.view': { ...confined, 'read:/secret': 'ok', 'by-handle': denied },
  'security.service': confined,
  'security.admin': { nice: 'ok', 'read:/secret': 'ok', personality: 'ok' },
  'security.memory-lock': { mlock: 'ok' },
  'security.fs-read-only': { 'write:/etc/new': 'EROFS', 'write:/tmp/new': 'ok' },
  'security.fs-write=/srv': { 'write:/etc/new': 'EROFS', 'write:/srv/new': 'ok' },
  'security.fs-no-new-programs': { 'write:/etc/new': 'EROFS', 'run-copy:/tmp/copy': 'EACCES', 'run-copy': 'ENOSYS' },
  'security.fs-exec=/bin/probe': { 'write:/bin/new': 'EROFS', 'run-copy:/tmp/copy': 'EACCES' },
  'security.keep=setuid': { chroot: denied },
  'security.non-root': { uid: '1000' },
  'host.devices.none': { 'device:1:11': denied, mount: denied },
  'host.devices.view': { 'write:/volume/new': /^(?:EROFS|ENOENT)$/, 'device:1:11': denied, mount: denied },
  'host.devices.mount': { mount: 'ok' },
  'host.devices.admin': { mount: 'ok', 'line:/proc/timer_list': /^(?:Timer List|EACCES)/ },
  'host.processes.none': { 'link:/proc/self/ns/pid': notThis(hostPids) },
  'host.processes.view': { 'link:/proc/self/ns/pid': notThis(hostPids), [`read:/host/proc/${pid}/status`]: 'ok' },
  'host.processes.admin': { 'link:/proc/self/ns/pid': hostPids },
  'host.mounts.safe': { 'entries:/host-etc': 'ENOENT' },
  debug: { personality: 'ok', ptrace: 'ok' },
  'resources.memory=32M': { 'megabytes:8': 'ok', 'megabytes:64': 'killed' },
  'resources.cpus=0.3': { spin: /^(?:[0-3]?\d)$/ },
  'resources.pids=20': { 'processes:10': 'ok', 'processes:30': 'EAGAIN' },
  'resources.open-files=100': { 'file-limit': '100' },
  'engine.api=containers:read': { 'engine:/containers/json': /^(?:200|ENOENT)$/, 'engine:/info': /^(?:403|ENOENT)$/ },
  'api.access=engine.v1_35.swarm:all:deny': { 'engine:/nodes': /^(?:403|ENOENT)$/ },
});

export const PROMISES = promisesOn(readlinkSync('/proc/self/ns/pid'), process.pid);

/** The promised answers that `got` does not give. */
export function broken(promised, got) {
  const holds = (wanted, answer = '') => (typeof wanted === 'string' ? wanted === answer : wanted.test(answer));
  return Object.entries(promised)
    .filter(([question, wanted]) => !holds(wanted, got[question]))
    .map(([question, wanted]) => `${question}=${got[question]}, not ${wanted}`);
}

/** A stand-in for an engine, on a socket of the test's own. */
export async function mockEngine(path, handler = (_, response) => response.end('{}')) {
  const server = createServer({ maxHeaderSize: 2 ** 20 }, handler).listen(path);
  await once(server, 'listening');
  onTestFinished(() => {
    server.closeAllConnections();
    server.close();
  });
  return server;
}
