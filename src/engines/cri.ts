// As much of Kubernetes' container runtime interface as we ask: three calls that only read.
import { once } from 'node:events';
import { connect as connectHttp2 } from 'node:http2';
import { connect } from 'node:net';
import { buffer } from 'node:stream/consumers';
import { exists } from '../system/lookup.js';

const SOCKETS = ['/run/containerd/containerd.sock', '/run/k3s/containerd/containerd.sock', '/run/crio/crio.sock'];

/** A protobuf message. The CRI's fields are all numbers, or else have a length. */
class Message {
  readonly #fields: [number, Buffer | number][] = [];

  constructor(bytes: Buffer) {
    let at = 0;
    const varint = () => {
      let value = 0;
      for (let weight = 1, byte = 128; byte > 127; weight *= 128) {
        byte = bytes.readUInt8(at++);
        value += (byte % 128) * weight;
      }
      return value;
    };
    while (at < bytes.length) {
      const [tag, value] = [varint(), varint()];
      const hasLength = tag % 8 === 2;
      this.#fields.push([Math.floor(tag / 8), hasLength ? bytes.subarray(at, at + value) : value]);
      if (hasLength) at += value;
    }
  }

  #all = (field: number) => this.#fields.flatMap(([own, value]) => (own === field ? [value] : []));
  text = (field: number) => String(this.#all(field)[0] ?? '');
  number = (field: number) => Number(this.#all(field)[0] ?? 0);
  list = (field: number): Message[] =>
    this.#all(field).flatMap((value) => (typeof value === 'number' ? [] : [new Message(value)]));
  map = (field: number): Record<string, string> =>
    Object.fromEntries(this.list(field).map((entry) => [entry.text(1), entry.text(2)]));
}

/** The reply, or null where the socket answers and has no CRI. It fails where nothing answers. */
async function call(socket: string, method: string, ...request: number[]): Promise<Message | null> {
  const session = connectHttp2('http://localhost', { createConnection: () => connect(socket) }).on('error', () => {});
  try {
    const headers = {
      ':method': 'POST',
      ':path': `/runtime.v1.RuntimeService/${method}`,
      'content-type': 'application/grpc',
    };
    // gRPC puts a flag and a length of four bytes ahead of each message.
    const stream = session
      .request(headers, { signal: AbortSignal.timeout(10_000) })
      .end(Uint8Array.of(0, 0, 0, 0, request.length, ...request));
    await once(stream, 'response');
    const reply = await buffer(stream);
    return reply.length ? new Message(reply.subarray(5)) : null;
  } finally {
    session.destroy();
  }
}

/** The engine's configuration, as JSON. Null where its CRI is off. */
export const loadedConfiguration = async (socket: string) =>
  (await call(socket, 'Status', 0x08, 1))?.map(2).config ?? null;

export interface CriPod {
  id: string;
  /** As `NAMESPACE/POD`. */
  name: string;
  /** All that the pod had when its sandbox was made, whichever of them the engine passed on. */
  annotations: Record<string, string>;
  handler: string;
  /** Those that have been created so far. */
  containers: { id: string; name: string; restarts: number }[];
}

async function podsAt(socket: string): Promise<CriPod[]> {
  const [sandboxes, containers] = await Promise.all([call(socket, 'ListPodSandbox'), call(socket, 'ListContainers')]);
  return (sandboxes?.list(1) ?? []).map((sandbox) => {
    const [id, [metadata]] = [sandbox.text(1), sandbox.list(2)];
    const own = (containers?.list(1) ?? []).filter((container) => container.text(2) === id);
    return {
      id,
      name: `${metadata?.text(3)}/${metadata?.text(1)}`,
      annotations: sandbox.map(6),
      handler: sandbox.text(7),
      containers: own.map((container) => {
        const [about] = container.list(3);
        return { id: container.text(1), name: about?.text(1) ?? '', restarts: about?.number(2) ?? 0 };
      }),
    };
  });
}

/** The pods of this node. Nothing where no engine answers. */
export async function podsOfNode(): Promise<CriPod[] | undefined> {
  const answers = await Promise.all(SOCKETS.filter(exists).map((socket) => podsAt(socket).catch(() => undefined)));
  return answers.some(Boolean) ? answers.flatMap((pods) => pods ?? []) : undefined;
}
