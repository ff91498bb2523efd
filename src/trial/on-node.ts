// Which workloads get their answer from a history alone.
import { suggestFromHistory } from '../advisor/suggest/from-history.js';
import { settled } from '../core/oci/refusal.js';
import type { Identity } from '../evidence/history.js';
import { historiesOf, type Records } from '../evidence/records.js';
import { identify, identityInManifest } from '../watcher/identity.js';
import { holderOfName } from '../workload/clients/client.js';
import type { InManifest } from '../workload/manifest.js';
import { clientFor, type Workload } from '../workload/naming.js';
import { askingPatch, patchesText } from '../workload/patch.js';
import { type Subject, subjectsOf } from '../workload/subjects.js';
import { type Answer, answerFor } from './suggest.js';

const answering = (subject: Subject, identity: Identity, records?: Records, tightest?: boolean) => async () =>
  answerFor(subject, suggestFromHistory(subject.target, identity, records, tightest));

/** For each container, the way to its answer. Nothing for a workload that is to have trials. */
export async function adviceOnNode(
  workload: Workload,
  records?: Records,
  tightest?: boolean,
): Promise<(() => Promise<Answer>)[] | undefined> {
  if (workload.kind === 'manifest') {
    const identities = workload.places.map(identityInManifest);
    const known = records && identities.find((identity) => historiesOf(records, identity).length);
    if (!known && !records?.gathered) return undefined;
    // Away from the cluster, an engine may have no way to pull the image.
    const engine =
      known &&
      (records.gathered ? await holderOfName('image', known.image) : (await settled(clientFor(known.image))).value);
    if (engine) return undefined;
    return (await subjectsOf(workload)).map((subject, index) =>
      answering(subject, identityInManifest(workload.places[index] as InManifest), records, tightest),
    );
  }
  const live = workload.kind === 'container' && workload.live?.podName ? workload.live : undefined;
  const [subject] = live ? await subjectsOf(workload) : [];
  const identity = live && subject && identify(live, subject.input.spec)?.identity;
  if (!subject || !identity) return undefined;
  const { spec, pod } = subject.target;
  const name = pod?.container ?? '';
  // A node is not told what owns a pod, and most owners keep their template here.
  const answer = (entitlements: readonly string[], audit?: readonly string[]) =>
    patchesText([
      { spec: { template: askingPatch({ metadata: spec }, new Map([[name, { entitlements, audit }]]), false) } },
    ]);
  return [answering({ ...subject, answer }, identity, records, tightest)];
}
