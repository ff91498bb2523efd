// As much of a kubelet as the tests need: it drives containerd's CRI over gRPC.
import { promisify } from 'node:util';
import grpc from '@grpc/grpc-js';
import loader from '@grpc/proto-loader';
import { IMAGE } from './engines.mjs';
import { PROJECT, until } from './programs.mjs';

export async function kubelet(host) {
  const { runtime } = grpc.loadPackageDefinition(
    loader.loadSync(`${PROJECT}/integration/harness/cri.proto`, { defaults: true }),
  );
  const client = new runtime.v1.RuntimeService(
    `unix://${host.inside('/run/containerd/containerd.sock')}`,
    grpc.credentials.createInsecure(),
    {
      'grpc.enable_http_proxy': 0,
    },
  );
  const call = (method, request) => promisify(client[method]).call(client, request);
  await until('the CRI', () => call('Version', {}).catch(() => false));

  let pods = 0;
  async function runPod({ handler = '', namespace = 'shop', annotations = {}, dnsConfig }) {
    const name = `pod-${++pods}`;
    const sandboxConfig = {
      metadata: { name, uid: name, namespace },
      hostname: name,
      annotations,
      dnsConfig,
      linux: { cgroupParent: host.cgroup },
    };
    const { podSandboxId } = await call('RunPodSandbox', { config: sandboxConfig, runtimeHandler: handler });
    async function start(container, image = IMAGE, attempt = 0) {
      const securityContext = {
        namespaceOptions: { pid: 1 },
        seccomp: { profileType: 0 },
        readonlyPaths: ['/proc/sys'],
      };
      const config = { metadata: { name: container, attempt }, image: { image }, linux: { securityContext } };
      const { containerId } = await call('CreateContainer', { podSandboxId, config, sandboxConfig });
      await call('StartContainer', { containerId });
      const exec = async (...cmd) => String((await call('ExecSync', { containerId, cmd, timeout: 30 })).stdout);
      return { id: containerId, exec, stop: () => call('StopContainer', { containerId }) };
    }
    return { id: podSandboxId, name, start };
  }
  return { runPod, close: () => client.close() };
}
