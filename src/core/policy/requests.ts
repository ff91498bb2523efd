import { ANNOTATION_PREFIX, containerKeys, REQUEST_ANNOTATION, REQUEST_VARIABLE } from '../entitlements/request.js';
import { Refusal } from '../oci/refusal.js';
import type { Spec } from '../oci/spec.js';
import type { Pod } from './pod.js';

/** The annotations that the wrapper writes itself. */
export const MARK_ANNOTATION = `${ANNOTATION_PREFIX}original`;
export const RECORD_ANNOTATION = `${ANNOTATION_PREFIX}enforced`;

/** What a container asks for, as written. */
export interface Requests {
  annotation?: string;
  /** The annotation for one container of a pod. */
  container?: string;
  environment?: string;
}

/** What a pod's annotations ask for one of its containers alone. */
export function requestFor(container: string, annotations: Record<string, string> = {}): string | undefined {
  const [key, other] = containerKeys(container).filter((one) => annotations[one] !== undefined);
  if (other) throw new Refusal(`the annotations ${key} and ${other} are both for one container. Keep one of them`);
  return key && annotations[key];
}

export function requestsOf(spec: Spec, pod: Pod | undefined): Requests {
  const prefix = `${REQUEST_VARIABLE}=`;
  return {
    annotation: spec.annotations?.[REQUEST_ANNOTATION],
    container: pod?.container && requestFor(pod.container, spec.annotations),
    // The last one is what the process will see.
    environment: spec.process?.env?.findLast((entry) => entry.startsWith(prefix))?.slice(prefix.length),
  };
}
