// As much of Kubernetes' container runtime interface as we ask: three calls that only read.
import { once } from 'node:events';
import { connect as connectHttp2 } from 'node:http2';
import { connect } from 'node:net';
import { buffer } from 'node:stream/consumers';
import { lazy } from '../../core/oci/lazy.js';
import { exists } from '../../system/lookup.js';

const SOCKETS = ['/run/containerd/containerd.sock', '/run/k3s/containerd/containerd.sock', '/run/crio/crio.sock'];

/** The fields that we read, under the interface's own numbers. Each call has a message of its name, which is its reply. */
const SCHEMA = `syntax = "proto3";
  message StatusRequest { bool verbose = 1; }
  message ListRequest { Filter filter = 1; }
  message Filter { string id = 1; }
  message Status { map<string, string> info = 2; }
  message ListPodSandbox { repeated Sandbox items = 1; }
  message Sandbox { string id = 1; PodName metadata = 2; map<string, string> annotations = 6; string handler = 7; }
  message PodName { string name = 1; string namespace = 3; }
  message ListContainers { repeated Container items = 1; }
  message Container { string id = 1; string sandbox = 2; ContainerName metadata = 3; }
  message ContainerName { string name = 1; uint32 restarts = 2; }`;

interface Replies {
  Status: { info: Record<string, string> };
  ListPodSandbox: {
    items: (Omit<CriPod, 'name' | 'containers'> & { metadata?: { name: string; namespace: string } })[];
  };
  ListContainers: { items: { id: string; sandbox: string; metadata?: { name: string; restarts: number } }[] };
}

/** Only a command that asks a node loads the library. */
const messages = lazy(async () => (await import('protobufjs')).default.parse(SCHEMA).root);

/** The reply, or null where the socket answers and has no CRI. It fails where nothing answers. */
async function call<M extends keyof Replies>(socket: string, method: M, fields = {}): Promise<Replies[M] | null> {
  const root = await messages();
  const [request, type] = [
    root
      .lookupType(method === 'Status' ? 'StatusRequest' : 'ListRequest')
      .encode(fields)
      .finish(),
    root.lookupType(method),
  ];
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
    return reply.length ? (type.toObject(type.decode(reply.subarray(5)), { defaults: true }) as Replies[M]) : null;
  } finally {
    session.destroy();
  }
}

/** The engine's configuration, as JSON. Null where its CRI is off. */
export const loadedConfiguration = async (socket: string) =>
  (await call(socket, 'Status', { verbose: true }))?.info.config ?? null;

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
  return (sandboxes?.items ?? []).map(({ metadata, ...pod }) => ({
    ...pod,
    name: `${metadata?.namespace}/${metadata?.name}`,
    containers: (containers?.items ?? [])
      .filter(({ sandbox }) => sandbox === pod.id)
      .map(({ id, metadata: own }) => ({ id, name: own?.name ?? '', restarts: own?.restarts ?? 0 })),
  }));
}

/** The pods of this node. Nothing where no engine answers. */
export async function podsOfNode(): Promise<CriPod[] | undefined> {
  const answers = await Promise.all(SOCKETS.filter(exists).map((socket) => podsAt(socket).catch(() => undefined)));
  return answers.some(Boolean) ? answers.flatMap((pods) => pods ?? []) : undefined;
}

/** The annotations of the pod with this sandbox. Nothing where no engine answers, or none has it. */
export async function annotationsOfPod(id: string): Promise<CriPod['annotations'] | undefined> {
  const ask = (socket: string) => call(socket, 'ListPodSandbox', { filter: { id } }).catch(() => undefined);
  const answers = await Promise.all(SOCKETS.filter(exists).map(ask));
  return answers.flatMap((answer) => answer?.items ?? []).find((pod) => pod.id === id)?.annotations;
}
