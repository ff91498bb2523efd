// Signs of life that need nothing in the image.
import { existsSync } from 'node:fs';
import { connect } from 'node:net';
import { execa } from 'execa';
import { cgroupOf } from '../system/cgroups.js';
import { DETACHED, type Ended } from '../system/children.js';
import { codeOf } from '../system/files.js';
import { kernelText } from '../system/proc.js';
import type { Instance, Look } from './runnable.js';

const TABLES = ['tcp', 'tcp6', 'udp', 'udp6'];

/** The ports that it listens on, as `80/tcp`. Nothing where that cannot be seen. */
export async function listeningIn(
  instance: Instance,
  { pid }: Look,
  signal: AbortSignal,
): Promise<string[] | undefined> {
  const text = pid
    ? TABLES.map((table) => kernelText(`/proc/${pid}/net/${table}`)).join('')
    : (await instance.exec(['cat', ...TABLES.map((table) => `/proc/net/${table}`)], signal)).output;
  if (!text.includes('local_address')) return undefined;
  const sockets = [...text.matchAll(/^\s*\d+: \w+:(\w{4}) 0+:0000 (0A|07) /gm)];
  return sockets.map(([, port = '', state]) => `${Number.parseInt(port, 16)}/${state === '0A' ? 'tcp' : 'udp'}`);
}

/** How a port takes a request, from worst to best. A port whose workers are dead still accepts, and stays silent. */
export const RESPONSES = [
  'is silent',
  'hangs up',
  'answers',
  'gives HTTP 5xx',
  'gives HTTP 4xx',
  'gives HTTP 2xx or 3xx',
] as const;

export function responseOf(host: string, port: number, milliseconds: number): Promise<number> {
  return new Promise((resolve) => {
    const socket = connect(port, host, () => socket.write('GET / HTTP/1.0\r\n\r\n'));
    const settle = (rank: number) => {
      socket.destroy();
      resolve(rank);
    };
    socket.setTimeout(milliseconds, () => settle(0)).on('end', () => settle(1));
    socket.on('error', (error) => settle(Number(codeOf(error) === 'ECONNRESET')));
    socket.on('data', (bytes) => {
      const status = /^HTTP\/\S+ (\d)/.exec(bytes.toString('latin1'))?.[1];
      settle(status ? Math.min(8 - Number(status), 5) : 2);
    });
  });
}

/** Runs a check with the host's programs, in the container's network. */
export async function checkOutside({ pid }: Look, check: string, over: AbortSignal): Promise<Ended> {
  if (!pid) return { output: '--check-outside needs a container on this machine' };
  const child = execa('nsenter', [`--net=/proc/${pid}/ns/net`, '/bin/sh', '-c', check], DETACHED);
  // The whole group, as the shell may have children of its own.
  const stop = () => child.pid && existsSync(`/proc/${child.pid}`) && process.kill(-child.pid, 'SIGKILL');
  over.addEventListener('abort', stop);
  const { exitCode, all = '' } = await child;
  over.removeEventListener('abort', stop);
  return { exitCode, output: all };
}

/** The processor time that a container has had, in seconds. Nothing where that cannot be seen. */
export function processorSeconds({ pid }: Look): number | undefined {
  if (!pid) return undefined;
  const micro = /^usage_usec (\d+)/m.exec(kernelText(`${cgroupOf(pid, 'cpu')}/cpu.stat`))?.[1];
  const nano = kernelText(`${cgroupOf(pid, 'cpuacct')}/cpuacct.usage`);
  return micro ? Number(micro) / 1e6 : nano ? Number(nano) / 1e9 : undefined;
}
