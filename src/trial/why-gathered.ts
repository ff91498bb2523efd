// "why" on histories from other hosts, where there is no container to look at or to run.
import { type DenialReport, reportOnHistory } from '../advisor/why/report.js';
import { Misuse, quote, Refusal } from '../core/oci/refusal.js';
import type { History } from '../evidence/history.js';
import { findRun, historiesNamed, historiesOf, type Records } from '../evidence/records.js';
import { loadPolicy } from '../runtime/wrapper/policy-file.js';
import { identityInManifest } from '../watcher/identity.js';
import { onThisHost } from '../workload/input.js';
import type { Workload } from '../workload/naming.js';
import { type Subject, subjectsOf } from '../workload/subjects.js';
import { inForceFor } from './why.js';

async function reportOn(
  name: string,
  histories: readonly History[],
  records: Records,
  request?: string,
  subject?: Subject,
) {
  const [own, ...others] = histories;
  if (!own)
    throw new Refusal(
      `there is no history of ${quote(name)} in what was gathered. "entitle history --history FILE" lists a file's`,
    );
  const here = onThisHost(await loadPolicy());
  const [latest] = histories.flatMap(({ runs }) => runs).sort((a, b) => b.last - a.last);
  const { run = latest } = findRun(records, name) ?? {};
  const isForecast = request !== undefined;
  const { failure, isRefused, ...asked } = isForecast
    ? inForceFor(request, here, subject)
    : { entitlements: run?.entitlements ?? [], audit: run?.audit, failure: undefined, isRefused: undefined };
  return { ...reportOnHistory(own, records, { ...here, ...asked, isForecast }, others), failure, isRefused };
}

/** A report for each container of a manifest, or for the workload or container with `name`, or for the only one there is. */
export async function whyFromGathered(
  records: Records,
  named: Workload | string | undefined,
  request?: string,
): Promise<DenialReport[]> {
  if (typeof named === 'object') {
    if (named.kind !== 'manifest')
      throw new Misuse('with --history, name the workload by a Kubernetes manifest or by --container NAME');
    const subjects = await subjectsOf(named);
    return Promise.all(
      named.places.map(identityInManifest).map(async (identity, index) => ({
        name: subjects[index]?.input.name,
        ...(await reportOn(identity.name, historiesOf(records, identity), records, request, subjects[index])),
      })),
    );
  }
  const names = [...new Set(records.histories.map(({ workload }) => workload.name))];
  const name = named ?? (names.length === 1 ? names[0] : undefined);
  if (name === undefined)
    throw new Misuse(`the files have the histories of ${names.length} workloads. Name one with --container`);
  return [await reportOn(name, historiesNamed(records, name), records, request)];
}
