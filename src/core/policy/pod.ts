import { isObject } from '../oci/json-value.js';
import { orNothing } from '../oci/refusal.js';
import { namespaceOf, type Spec } from '../oci/spec.js';

export interface Pod {
  namespace?: string;
  name?: string;
  container?: string;
  /** `claimed`: annotations say so. `proven`: so does something that no pod can choose. */
  sandbox?: 'claimed' | 'proven';
}

/** What the caller of the runtime says, which a pod cannot forge as it can an annotation. */
export interface Origin {
  id?: string;
  bundle?: string;
}

const CRI = 'io.kubernetes.cri.';
const CRIO = 'io.kubernetes.cri-o.';

/** The containerd namespace of a bundle that is in containerd's folder. */
export const taskNamespaceOf = (bundle: string) =>
  /\/io\.containerd\.runtime\.v\d\.\w+\/([^/]+)\/[^/]+$/.exec(bundle)?.[1];

/** The container id of a bundle that is in Podman's or CRI-O's storage. */
export const storedIdOf = (bundle: string) => /-containers\/([^/]+)\/userdata$/.exec(bundle)?.[1];

/** Each engine overwrites its own keys and passes on another's, so only the keys of the engine at hand count. */
function engineOf(annotations: Record<string, string>, bundle = ''): 'containerd' | 'cri-o' | undefined {
  const namespace = taskNamespaceOf(bundle);
  if (namespace) return namespace === 'k8s.io' ? 'containerd' : undefined;
  // Podman shares CRI-O's layout, but only CRI-O writes the container's random id into the spec.
  const id = storedIdOf(bundle);
  if (id) return annotations[`${CRIO}ContainerID`] === id ? 'cri-o' : undefined;
  const manager = annotations['io.container.manager'];
  if (manager) return manager === 'cri-o' ? manager : undefined;
  return annotations[`${CRIO}ContainerType`] ? 'cri-o' : 'containerd';
}

/** The kubelet's labels, as CRI-O records them after the pod's own annotations. */
function kubeletLabel(annotations: Record<string, string>, key: string): string | undefined {
  const recorded = annotations[`${CRIO}Labels`];
  if (recorded === undefined) return annotations[key];
  const labels: unknown = orNothing(() => JSON.parse(recorded));
  return isObject(labels) && typeof labels[key] === 'string' ? labels[key] : undefined;
}

/** The Kubernetes pod that a container belongs to, if any. */
export function podOf(spec: Spec, { id, bundle }: Origin): Pod | undefined {
  const annotations = spec.annotations ?? {};
  const engine = engineOf(annotations, bundle);
  if (!engine) return undefined;
  const [type, sandboxId, namespace, name, container] =
    engine === 'containerd'
      ? ['container-type', 'sandbox-id', 'sandbox-namespace', 'sandbox-name', 'container-name'].map(
          (key) => annotations[CRI + key],
        )
      : [
          annotations[`${CRIO}ContainerType`],
          annotations[`${CRIO}SandboxID`],
          ...['pod.namespace', 'pod.name', 'container.name'].map((key) =>
            kubeletLabel(annotations, `io.kubernetes.${key}`),
          ),
        ];
  if (type !== 'sandbox') return namespace || container ? { namespace, name, container } : undefined;
  // An engine draws the sandbox's id at random, after the pod was written, and names the cgroup by it.
  const cgroup = spec.linux?.cgroupsPath?.split(/[/:-]/).at(-1);
  const isOwnId = /^[0-9a-f]{64}$/.test(sandboxId ?? '') && (sandboxId === id || sandboxId === cgroup);
  return { namespace, name, sandbox: isOwnId && spec.root?.readonly ? 'proven' : 'claimed' };
}

/** The id that the API server has for a container's pod. */
export const podUidOf = (annotations: Record<string, string>) =>
  annotations[`${CRI}sandbox-uid`] ?? kubeletLabel(annotations, 'io.kubernetes.pod.uid');

/** The id of a container's sandbox, under containerd. */
export const sandboxIdOf = ({ annotations }: Spec) => annotations?.[`${CRI}sandbox-id`]?.match(/^[0-9a-f]{64}$/)?.[0];

/**
 * Whether a container is one of `kubectl debug --target`. containerd names a pod's namespaces by its sandbox's process,
 * and only a debug container can be given the process namespace of another.
 */
export function hasDebugTarget(spec: Spec): boolean {
  const [own, sandbox] = ['pid', 'ipc'].map(
    (type) => /^\/proc\/(\d+)\/ns\//.exec(namespaceOf(spec, type)?.path ?? '')?.[1],
  );
  return own !== undefined && sandbox !== undefined && own !== sandbox;
}
