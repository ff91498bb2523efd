// One call of Kubernetes' container runtime interface: the configuration that the running containerd has loaded.

import { once } from 'node:events';
import { connect as connectHttp2 } from 'node:http2';
import { connect } from 'node:net';
import { buffer } from 'node:stream/consumers';
import { parseJson } from '../../oci/json-read.js';
import type { Registered } from '../engine.js';
import { dig, entriesAt, textAt } from '../values.js';

/** A gRPC frame around StatusRequest { verbose: true }. */
const VERBOSE_STATUS = Uint8Array.of(0, 0, 0, 0, 2, 0x08, 1);

/** How the reply starts the entry "config" of its map: the key, then the tag and length of the value, which is JSON. */
// biome-ignore lint/suspicious/noControlCharactersInRegex: they are protobuf's tags
const CONFIG_ENTRY = /\x0a\x06config\x12[\x80-\xff]*[\x00-\x7f]/;

async function statusFrom(socket: string): Promise<Buffer> {
  const session = connectHttp2('http://localhost', { createConnection: () => connect(socket) }).on('error', () => {});
  try {
    const headers = {
      ':method': 'POST',
      ':path': '/runtime.v1.RuntimeService/Status',
      'content-type': 'application/grpc',
    };
    const stream = session.request(headers, { signal: AbortSignal.timeout(10_000) }).end(VERBOSE_STATUS);
    await once(stream, 'response');
    return await buffer(stream);
  } finally {
    session.destroy();
  }
}

export async function loadedByCri(socket: string): Promise<Registered | undefined> {
  const reply = await statusFrom(socket).catch(() => undefined);
  if (!reply) return undefined;
  const entry = CONFIG_ENTRY.exec(reply.toString('latin1'));
  if (!entry)
    return {
      runtimes: [],
      obstacle: "containerd runs, but its CRI plugin does not. Look for the cause in containerd's log",
    };
  const settings = dig(parseJson(reply.subarray(entry.index + entry[0].length).toString()), 'containerd');
  const runtimes = entriesAt(settings, 'runtimes').map(([name, handler]) => ({
    name,
    path: textAt(handler, 'options', 'BinaryName') ?? '',
  }));
  return { runtimes, default: textAt(settings, 'defaultRuntimeName') };
}
