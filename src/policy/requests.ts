import { ANNOTATION_PREFIX, REQUEST_ANNOTATION, REQUEST_VARIABLE } from '../entitlements/request.js';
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

export function requestsOf(spec: Spec, pod: Pod | undefined): Requests {
  const prefix = `${REQUEST_VARIABLE}=`;
  return {
    annotation: spec.annotations?.[REQUEST_ANNOTATION],
    container: pod?.container && spec.annotations?.[`${REQUEST_ANNOTATION}.${pod.container}`],
    // The last one is what the process will see.
    environment: spec.process?.env?.findLast((entry) => entry.startsWith(prefix))?.slice(prefix.length),
  };
}
