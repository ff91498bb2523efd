// Which workloads get their answer from a history alone.
import { isRefusal } from '../../oci/refusal.js';
import { podOf } from '../../policy/pod.js';
import { historiesOf, type Records } from '../../watch/coverage.js';
import { identify, identityInManifest } from '../../watch/identity.js';
import type { InManifest } from '../../workloads/manifest.js';
import { clientFor, type Workload } from '../../workloads/naming.js';
import { askingPatch, patchesText } from '../../workloads/patch.js';
import { subjectsOf } from '../../workloads/subjects.js';
import { suggestFromHistory } from './from-history.js';
import type { Advice } from './suggest.js';

const hasEngine = (image: string) =>
  clientFor(image).then(Boolean, (error) => (isRefusal(error) ? false : Promise.reject(error)));

/** For each container, the way to its answer. Nothing for a workload that is to have trials. */
export async function adviceOnNode(
  workload: Workload,
  records?: Records,
): Promise<(() => Promise<Advice>)[] | undefined> {
  if (workload.kind === 'manifest') {
    const identities = workload.places.map(identityInManifest);
    const known = records && identities.find((identity) => historiesOf(records, identity).length);
    if (!known || (await hasEngine(known.image))) return undefined;
    return (await subjectsOf(workload)).map(
      (subject, index) => () =>
        suggestFromHistory(subject, identityInManifest(workload.places[index] as InManifest), records),
    );
  }
  const live = workload.kind === 'container' && workload.live?.podName ? workload.live : undefined;
  const [subject] = live ? await subjectsOf(workload) : [];
  const identity = live && subject && identify(live, subject.input.spec)?.identity;
  if (!subject || !identity) return undefined;
  const { spec, folder } = subject.input;
  const name = podOf(spec, { bundle: folder })?.container ?? '';
  // A node is not told what owns a pod, and most owners keep their template here.
  const answer = (request: readonly string[]) =>
    patchesText([{ spec: { template: askingPatch({ metadata: spec }, new Map([[name, request]]), false) } }]);
  return [() => suggestFromHistory({ ...subject, answer }, identity, records)];
}
