// A pod's own annotations, which containerd gives only to a runtime that is set up to get them.
import { setTimeout as sleep } from 'node:timers/promises';
import type { Spec } from '../../core/oci/spec.js';

/** The container's events wait meanwhile. */
const PATIENCE_MS = 3000;

/** It never fails. `warn` hears if the engine does not tell. */
export async function withPodAnnotations(spec: Spec, sandbox: string, warn: (text: string) => void): Promise<Spec> {
  // Only a watcher on a node pays for loading HTTP/2.
  const { annotationsOfPod } = await import('../../workload/clients/cri.js');
  const annotations = await Promise.race([annotationsOfPod(sandbox), sleep(PATIENCE_MS, undefined, { ref: false })]);
  if (!annotations)
    warn("its engine did not tell its pod's annotations, so an audit list or a request among them is not known");
  return { ...spec, annotations: { ...annotations, ...spec.annotations } };
}
