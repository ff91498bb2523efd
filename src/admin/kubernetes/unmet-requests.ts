// Requests of a running pod that are not in force, found by comparing what the kubelet sent with what the runtime got.
import { containerKeys, containerOfKey, REQUEST_ANNOTATION } from '../../core/entitlements/request.js';
import type { CriPod } from '../../workload/clients/cri.js';

type Annotations = Record<string, string>;

export interface UnmetRequest {
  kind: 'not passed on' | 'edited' | 'no such container';
  text: string;
}

const shown = (request?: string) => request?.trim().replace(/\s+/g, ' ') || 'nothing';

/** `own` and `sandbox` are the annotations that the runtime got for the container `id` and for its pod's sandbox. */
export function unmetRequestsOf(id: string, pod: CriPod, own: Annotations, sandbox: Annotations): UnmetRequest[] {
  const container = pod.containers.find((one) => one.id === id);
  if (!container) return [];
  const ownKeys = containerKeys(container.name);
  const ofKey = (key: string): UnmetRequest[] => {
    const asked = pod.annotations[key];
    if (shown(asked) === shown(own[key])) return [];
    if (asked !== undefined && sandbox[key] === undefined) {
      const remedy = pod.handler
        ? `Check that the handler ${pod.handler} is the wrapper, and run "entitle install" again`
        : 'Give the pod runtimeClassName: entitled-runc';
      return [
        {
          kind: 'not passed on',
          text: `its pod asks for ${shown(asked)}, but the engine did not pass that on, so nothing holds it to that. ${remedy}`,
        },
      ];
    }
    // That is how a debug container gets entitlements.
    if (asked === undefined && key !== REQUEST_ANNOTATION && !container.restarts) return [];
    return [
      {
        kind: 'edited',
        text: `the annotation ${key} was changed from ${shown(asked)} to ${shown(own[key])} after the pod was created. Create the pod again`,
      },
    ];
  };
  const names = [...new Set(pod.containers.map(({ name }) => name))];
  const hasOwn = ownKeys.some((key) => key in pod.annotations);
  const unmatched = Object.keys(pod.annotations).filter(
    (key) => !names.includes(containerOfKey(key) ?? container.name),
  );
  return [
    ...[REQUEST_ANNOTATION, ...ownKeys].flatMap(ofKey),
    ...(hasOwn ? [] : unmatched).map(
      (key): UnmetRequest => ({
        kind: 'no such container',
        text: `the annotation ${key} is for none of the containers that its pod has started (${names.join(', ')}). Correct the name`,
      }),
    ),
  ];
}
