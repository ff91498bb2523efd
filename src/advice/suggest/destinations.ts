// Where a workload connects to, from one run under the tracer.
import { isHostName } from '../../edits/egress/destination.js';
import { decoded, whereItLeads } from '../../sidecar/egress/answers.js';
import { plainName, readHosts } from '../../sidecar/egress/names.js';
import { isRootless, kernelText } from '../../system/proc.js';
import { startWatched } from '../../trials/watched.js';
import { bytesIn, peerOf, type TracedCall, whyNoTracing } from '../../watch/strace.js';
import type { Trials } from './trials.js';

const CALLS = 'socket,connect,sendto,sendmsg,sendmmsg,recvfrom,recvmsg,recvmmsg,read,write';

/** Follows a trace, and keeps the names that the resolver gave and the places that packets went to. */
export class Destinations {
  readonly #names = new Map<string, string>();
  readonly #used = new Set<string>();
  readonly #datagrams = new Map<string, string | undefined>();
  readonly #clients = new Set<string>();

  see = (call: TracedCall): void => {
    const socket = /<socket:\[(\d+)\]>/.exec(call.name === 'socket' ? call.result : call.args)?.[1];
    if (!socket) return;
    const peer = peerOf(call);
    if (call.name === 'socket') {
      if (call.args.includes('SOCK_DGRAM')) this.#datagrams.set(socket, undefined);
    } else if (/^re/.test(call.name)) {
      if (peer) this.#clients.add(peer);
      for (const bytes of bytesIn(call.args)) this.#readAnswer(bytes);
    } else if (call.name === 'connect' && this.#datagrams.has(socket)) {
      // Resolvers connect such a socket only to learn their own address.
      this.#datagrams.set(socket, peer);
    } else {
      const target = peer ?? this.#datagrams.get(socket);
      if (target && !this.#clients.has(target)) this.#used.add(target);
    }
  };

  #readAnswer(bytes: Buffer): void {
    // Over TCP, a message follows its length.
    const reply = [bytes, bytes.subarray(2)]
      .map(decoded)
      .find((one) => one?.type === 'response' && one.questions?.length === 1);
    const name = plainName(reply?.questions?.[0]?.name ?? '');
    for (const address of reply && isHostName(name) ? whereItLeads(reply).addresses : [])
      this.#names.set(address, name);
  }

  /** `hosts` is the container's /etc/hosts. */
  list(hosts: string): string[] {
    const known = new Map([
      ...readHosts(hosts)
        .reverse()
        .map(({ address, name }) => [address, name] as const),
      ...this.#names,
    ]);
    const outside = [...this.#used].filter((peer) => !/^(?:127\.|0\.0\.0\.0:|\[::1?\]:)|:(?:53|0)$/.test(peer));
    return [
      ...new Set(
        outside.map((peer) => peer.replace(/^\[?(.*?)\]?(?=:\d+$)/, (whole, address) => known.get(address) ?? whole)),
      ),
    ].sort();
  }
}

/** Nothing where the workload cannot be traced from here, or does not work while it is. */
export async function destinationsUsed(
  { runnable, checker, kept }: Trials,
  request: readonly string[],
): Promise<string[] | undefined> {
  if (whyNoTracing(isRootless() && !runnable.isOwn) || !checker.baseline) return undefined;
  const seen = new Destinations();
  const instance = await runnable.create([...kept, ...request]);
  let hosts = '';
  try {
    const watch = await startWatched(instance, { calls: CALLS, bytes: 1500, see: seen.see }, ({ spec }) => {
      hosts = kernelText(spec?.mounts?.findLast(({ destination }) => destination === '/etc/hosts')?.source ?? '');
    });
    // Tracing slows a workload down.
    const failure =
      watch.refusal ??
      (await checker
        .outcome(instance, { ...checker.baseline, seconds: checker.baseline.seconds * 5 })
        .finally(watch.end));
    await watch.end();
    return failure || !watch.isTraced ? undefined : seen.list(hosts);
  } finally {
    await instance.remove();
  }
}
